"""When the room changed under a comparison, by its baseline and by what its searches noticed.

Up to 1% of searches raise a false alarm, and a comparison has many. So a search's alarm counts
only if the baseline bears it out, or if more searches raised one than chance explains.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ma_hil.campaign.comparison.folder import Trial
from ma_hil.campaign.rates import decibels
from ma_hil.channel.change import Change, change
from ma_hil.files.units import format_duration
from ma_hil.platform import Measurement

Check: TypeAlias = dict[str, Any]
_OF_A_SEARCH, _ALLOWED = 0.01, 0.003  # false alarms; the second is for each of the two rules
_ASTRAY = 0.02  # of the usual amplitude: what an error of a 200th of a wavelength does


class _Span(NamedTuple):
    """Of checks, by their numbers."""

    first: int  # the first since the change before
    last: int
    sudden: bool  # the last step alone is a change
    alarmed: bool
    drift: bool = False  # several in a row, made one

    @property
    def slow(self) -> bool:
        return self.drift or not (self.sudden or self.alarmed)


def timeline(trials: Sequence[Trial], one_room: bool) -> list[list[Check]]:
    """The checks of the baseline in each room. Rig time counts from the first trial in it."""
    rooms, since_s = [], 0.0
    for trial in trials:
        rooms.append(
            [
                check | {"trial": trial["trial"], "rig_time_s": since_s + check["rig_time_s"]}
                for check in trial["checks"]
            ]
        )
        since_s += trial["rig_time_s"] * one_room
    rooms = [[check for room in rooms for check in room]] if one_room else rooms
    return [room for room in rooms if room]


def changes(trials: Sequence[Trial], one_room: bool) -> list[dict[str, Any]]:
    from scipy.special import bdtrc  # slow to import

    searches = sum(len(trial["searches"]) for trial in trials)
    alarms = sum(bool(check["alarms"]) for trial in trials for check in trial["checks"])
    too_many = alarms and bdtrc(alarms - 1, searches, _OF_A_SEARCH) < _ALLOWED
    doubt = 1.0 if too_many else _ALLOWED / (_OF_A_SEARCH * max(searches, 1))
    return [found for room in timeline(trials, one_room) for found in _changes(room, doubt)]


def _changes(checks: list[Check], doubt: float) -> Iterator[dict[str, Any]]:
    """Each is held against the first since the last change, so that slow drift shows too.

    An alarm counts if noise alone moves the baseline that far with a chance of at most `doubt`.
    """
    # All are of one pose. Its scatter tells the noise where the rig does not, or tells too little.
    scatter = float(np.mean([check["scatter"] for check in checks]))
    # In a fade, a stage that does not quite return changes much of the little that is there.
    astray = _ASTRAY**2 * max(float(np.mean([check["usual_power"] for check in checks])), 0.0)

    def merged(check: Check) -> Measurement:
        variance = max(scatter, check["estimate_variance"]) / check["count"] + astray
        channel = check["channel"] and np.array(check["channel"]) @ [1, 1j]
        return Measurement(channel, power=check["power"], noise_power=0, estimate_variance=variance)

    seen, spans, first = list(map(merged, checks)), [], 0
    for last in range(1, len(checks)):
        before, now = seen[last - 1 : last + 1]
        moved = _change(seen[first], now).moved
        alarmed = bool(checks[last]["alarms"]) and (moved or _chance(before, now) <= doubt)
        if moved or alarmed:
            spans.append(_Span(first, last, _change(before, now).moved, alarmed))
            first = last
    for span in _joined(spans, checks):
        check, slow = checks[span.last], span.slow
        start = span.first if slow else span.last - 1
        since, found = checks[start], _change(seen[start], seen[span.last])
        if span.alarmed and not slow:
            for ago_s in check["alarms"]:
                since_s, until_s = (check["rig_time_s"] - each for each in ago_s)
                yield _told(since_s, until_s, check["trial"], check, found, slow)
        else:
            yield _told(
                since["rig_time_s"], check["rig_time_s"], since["trial"], check, found, slow
            )


def _joined(spans: list[_Span], checks: list[Check]) -> list[_Span]:
    """Changes that carry on one way are one drift, and it lasts for as long as it keeps pace."""
    levels = decibels(np.array([np.sum(check["power"]) for check in checks]))

    def rate(first: int, last: int) -> float:
        taken_s = checks[last]["rig_time_s"] - checks[first]["rig_time_s"]
        return float(levels[last] - levels[first]) / max(taken_s, 1e-9) or 1e-30

    joined: list[_Span] = []
    for span in spans:
        if joined:
            old = joined[-1]
            # A step is part of a drift only if it is as steep, and so is the time before it.
            stepped = old.sudden and not old.drift
            first, pace = old.last - 1 if stepped else old.first, rate(span.first, span.last)
            paces = [pace, rate(span.last - 1, span.last)] if span.sudden else [pace]
            ratios = np.divide(paces, rate(first, old.last))
            steps = not (old.slow and span.slow)
            alike = (ratios > 1 / 3) & (ratios < 3) if steps else ratios > 0
            if alike.all() and abs(levels[span.last] - levels[first]) > 1:
                joined[-1] = _Span(first, span.last, False, False, drift=True)
                continue
        joined.append(span)
    for n, span in enumerate(joined):
        if span.slow:
            after = joined[n + 1] if n + 1 < len(joined) else None
            end = (after.first if after.slow else after.last - 1) if after else len(checks) - 1
            pace = rate(span.first, span.last)
            going = [k for k in range(span.last + 1, end + 1) if rate(span.last, k) / pace > 0.6]
            joined[n] = span._replace(last=max(going, default=span.last))
    return joined


def _change(then: Measurement, now: Measurement) -> Change:
    """A phase that all antennas share may be a cable's or the radio's, and changes no rate."""
    if then.channel is not None and now.channel is not None:
        turn = np.exp(1j * np.angle((then.channel * now.channel.conj()).sum(axis=0)))
        variance = now.estimate_variance
        now = Measurement(
            now.channel * turn, power=now.power, noise_power=0, estimate_variance=variance
        )
    return change(then, now, coherent=True)


def _chance(then: Measurement, now: Measurement) -> float:
    from scipy.special import chdtrc

    apart = np.sqrt(abs(now.power)) - np.sqrt(abs(then.power))
    variance = (then.estimate_variance + now.estimate_variance) / 2
    return float(chdtrc(apart.size, (apart**2).sum() / (variance or 1.0)))


def _told(
    since_s: float, until_s: float, trial: int, seen: Check, found: Change, slow: bool
) -> dict[str, Any]:
    since, until = format_duration(since_s), format_duration(until_s)
    when = f"at about {since}" if since == until else f"between {since} and {until}"
    where = f"trial {trial}" if trial == seen["trial"] else f"trials {trial} to {seen['trial']}"
    time_s = seen["time_s"] and seen["time_s"] - (seen["rig_time_s"] - until_s)
    if time_s:
        where += time.strftime(", by %Y-%m-%d %H:%M", time.localtime(time_s))
    return {
        "rig_time_s": round((since_s + until_s) / 2, 6),
        "earliest_s": round(since_s, 6),
        "latest_s": round(until_s, 6),
        "time_s": time_s,
        "trial": seen["trial"],
        "power_db": found.power_db,
        "text": f"the room {'drifted' if slow else 'changed'} {when} of rig time ({where}); "
        f"the baseline's power moved by {found.power_db:+z.1f} dB",
    }
