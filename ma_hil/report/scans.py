"""Several scans, each paired with the first: user by user, at one frequency if they share one."""

from collections.abc import Iterator, Sequence

import numpy as np

from ma_hil.campaign.map_samples import map_frequencies, map_rows
from ma_hil.campaign.record import Record
from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.report.overlays import Layer, difference, overlay, side_by_side
from ma_hil.report.pairs import matched_users, paired
from ma_hil.report.picture import Picture
from ma_hil.report.samples import Samples
from ma_hil.report.style import MOST_USERS, USUAL, Style, sources

MOST_SCANS = 8
HEADER = "Scan, less the first", "User", "Points", "Matched by", "Mean (dB)", "RMS (dB)"


class Scans:
    def __init__(
        self, campaigns: dict[str, Record], frequency_hz: float | None, style: Style = USUAL
    ) -> None:
        usable = {name: c for name, c in campaigns.items() if map_rows(c).any()}
        self.scans = dict(
            zip(usable, _tuned(list(usable.values())[:MOST_SCANS], frequency_hz), strict=False)
        )
        self.users: dict[int, list[Layer]] = {}  # by the first scan's
        if len(self.scans) < 2:
            return
        (own_name, self._first), *others = self.scans.items()
        matches = [matched_users(self._first, scan) for _, scan in others]
        shared = sorted(set().union(*matches))
        wanted = shared if style.users is None else style.users_of(self._first.campaign)
        for user in [user for user in wanted if user in shared][:MOST_USERS]:
            self.users[user] = [Layer(0, own_name, self._first, user, None)] + [
                Layer(n, name, scan, match[user], paired(self._first, scan, (user, match[user])))
                for n, ((name, scan), match) in enumerate(zip(others, matches, strict=True), 1)
                if user in match
            ]
        hertz = dict.fromkeys(format_frequency(s.frequency_hz) for s in self.scans.values())
        self._note = f"{' and '.join(hertz)}, {sources([s.campaign for s in self.scans.values()])}"

    def rows(self) -> Iterator[Sequence[object]]:
        for user, layers in self.users.items():
            for _, name, _, _, pair in layers:
                who = self._first.campaign.user_names[user]
                if pair and len(change := pair.difference):
                    mean, rms = round(change.mean(), 2) + 0.0, np.sqrt((change**2).mean())
                    yield name, who, len(change), pair.method, f"{mean:+.2f}", f"{rms:.2f}"
                elif pair:
                    yield name, who, 0, "they do not overlap", "", ""

    def figures(self, style: Style) -> Iterator[tuple[str, Picture]]:
        for user, layers in self.users.items():
            tail = f"-user-{user + 1}" * (len(self.users) > 1)
            note = ", ".join(filter(None, [self._first.who(user), self._note]))
            if not all(scan.line for scan in self.scans.values()):
                yield f"maps{tail}", side_by_side(layers, style, note)
            yield f"overlay{tail}", overlay(layers, style, note)
            if met := [each for each in layers if each.pair and len(each.pair.first)]:
                yield f"difference{tail}", difference([layers[0], *met], style, note)


def _tuned(campaigns: Sequence[Record], frequency_hz: float | None) -> list[Samples]:
    own = [Samples.of(campaign) for campaign in campaigns]
    measured = (map_frequencies(c)[:16].tolist() for c in campaigns)
    for hertz in [frequency_hz] if frequency_hz else [f for each in measured for f in each]:
        try:
            return [Samples.of(campaign, hertz) for campaign in campaigns]
        except InputError:  # one of them lacks it
            continue
    return own
