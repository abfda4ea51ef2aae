"""Which of the tones in a user's slot is the pilot.

A tone carries no identity, so the evidence is its history. The pilot stays near its frequency,
changes as the antenna moves, and has at a known place the level that it had there before. A
tone that was heard beside the pilot is not the pilot, however long that stays away.
"""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ma_hil.channel.pilots.lines import Line, Tone
from ma_hil.channel.pilots.pairing import common_shift, have_merged, pairs
from ma_hil.channel.pilots.survey import ACQUIRE
from ma_hil.geometry import Floats

_DRIFT_PPM, _JUMP_PPM = 0.5, 2.5  # how far an oscillator may creep, and leap, between captures
_CLEAR = 300.0  # a first tone with less SNR than this is readily given up
_MOST_TONES = 32


class Lock:
    """For one user. `weight(at)` is the share of its amplitude that a tone there counts with."""

    def __init__(self, weight: Callable[[float], float], bins_per_ppm: float) -> None:
        self._weight = weight
        self.jump = self._usual_jump = max(_JUMP_PPM * bins_per_ppm, 6)
        self._drift = max(_DRIFT_PPM * bins_per_ppm, 3)
        self.own: Tone | None = None
        self.others: list[Tone] = []
        self.heard_once = False  # if not, `own` is only what an earlier session left
        self._levels: dict[Hashable, Floats] = {}  # the pilot's, by place
        self._steps: tuple[float, ...] = ()
        self._proven = self._disputed = False
        self._changes: tuple[bool, ...] = ()  # whether its level did, in the last moves
        self._place: Hashable = None
        self._trial: frozenset[Hashable] | None = None  # places with no change since a jump
        self._since = self._jumped = 0  # numbers of captures
        # The verdict on the last capture; see `Estimate`.
        self.contested = self.confused = False
        self.wrong_since: int | None = None
        self.unsure = 0.0  # the amplitude of a tone that may be the silent pilot

    def after(self, lines: list[Line], place: Hashable, number: int) -> Self:
        """A copy that has heard one more capture, to be kept if that capture proves sound."""
        new = copy(self)
        new.own, new.others = copy(self.own), [copy(tone) for tone in self.others]
        new.contested, new.confused, new.wrong_since = False, False, None
        new.unsure, new.jump = 0.0, max(0.9 * self.jump, self._usual_jump)
        new._match([line for line in lines if self._weight(line.at)])
        if new.own is None:
            new._acquire(number)
        elif new.own.missed:
            new._search(new.own, place, number)
        if new.own and not new.own.missed:
            new._defend(new.own, self.own, place, number)
        else:
            new.confused |= new._disputed
        return new

    def keep(self, place: Hashable) -> None:
        if self.own and not (self.own.missed or self.contested or self.confused):
            self._levels[place] = self.own.line.size

    def exclude(self, lines: list[Line]) -> None:
        """These are known not to be the pilot."""
        for line in lines:
            if self._weight(line.at):
                self.others.append(tone := Tone(line, early=False))
                tone.foreign = True

    def recall(self, line: Line) -> None:
        """Start again from where an earlier session last heard the pilot."""
        self.others = [tone for tone in self.others if tone.foreign and not tone.early]
        self.own, self._levels = Tone(line, early=True), {}
        self.own.followed = True
        self.heard_once = self._proven = self._disputed = False
        self._changes, self._trial = (True, True) if line.size.any() else (), None

    def foreign(self) -> list[Line]:
        """Lately heard, and surely not the pilot."""
        sure = [t for t in self.others if t.foreign and not t.product and t.missed < 3]
        return [tone.line for tone in sure if self._proven or not tone.early]

    def hidden(self) -> list[float]:
        """Where steady neighbours were that this capture did not show, as when bursts blur them."""
        return [t.at for t in self.others if t.foreign and t.seen > 1 and 0 < t.missed < 3]

    def rivals(self) -> list[float]:
        """Where other tones lie now that are within 30 dB of the one followed."""
        least = 0.03 * self._strength(self.own) if self.own else 0.0
        present = [tone for tone in self.others if not (tone.missed or tone.product)]
        return [tone.at for tone in present if self._strength(tone) > least]

    def _match(self, lines: list[Line]) -> None:
        """Give each known tone its line, and make new tones of the rest."""
        own, tones = self.own, [self.own, *self.others] if self.own else self.others
        shift = common_shift(tones, lines, 2 * self.jump)
        for tone in tones:
            tone.at += shift
        gate = 3 * max(self._steps, default=0) * (1 + (own.missed if own else 0))
        given = pairs(own, self.others, lines, min(max(gate, 2), self._drift), self.jump)
        merged = [tone for tone in self.others if own and have_merged(own, tone, given)]
        self.confused = bool(merged)
        for tone in tones:
            if line := given.get(tone):
                if tone is own and self.heard_once:
                    self._steps = (*self._steps[-7:], abs(line.at - tone.at))
                blurred = merged and (tone is own or tone in merged)
                tone.see(replace(line, error=line.error + np.inf) if blurred else line)
            elif tone not in merged:
                tone.miss()
        for line in lines:
            near = own is not None and abs(line.at - own.at) <= self.jump
            if line not in given.values() and (line.snr > ACQUIRE or near):
                self.others.append(Tone(line, early=not self._proven))
        kept = [t for t in self.others if t.missed < (50 if t.former else 3 * t.seen**2)]
        self.others = sorted(kept, key=lambda tone: (tone.missed, -tone.top))[:_MOST_TONES]

    def _candidates(self) -> list[Tone]:
        return [t for t in self.others if not (t.missed or t.foreign or t.product)]

    def _strength(self, tone: Tone) -> float:
        return tone.top * self._weight(tone.at)

    def _acquire(self, number: int) -> None:
        if candidates := self._candidates():
            self._take(max(candidates, key=self._strength))
            self._since = number

    def _search(self, own: Tone, place: Hashable, number: int) -> None:
        """The pilot is not where it was. It has faded, is off, or is one of the new tones."""
        candidates = sorted(self._candidates(), key=lambda tone: abs(tone.at - own.at))
        near = [tone for tone in candidates if abs(tone.at - own.at) <= self.jump]
        gone = [t for t in self.others if t.foreign and t.missed == 1 and t.seen > 1]
        near = [tone for tone in near if tone.top > 0.1 * max(each.top for each in near)]
        alone = len(near) == 1 and all(abs(t.at - near[0].at) > self.jump for t in gone)
        known = self._levels.get(place)
        # One went just as the other came, at much the same level.
        sudden = alone and own.missed == near[0].streak == 1 and near[0].line.snr > ACQUIRE
        if sudden and near[0].line.size.max() > own.line.size.max() / 4:
            return self._jump(own, near[0], number)
        # A faint one may have lain under the pilot's phase noise all along.
        self.unsure = max((float(tone.line.size.max()) for tone in near), default=0.0)
        self.confused |= self.unsure > 0.03 * own.line.size.max()
        moved = len(self._levels) - (None in self._levels) > 1  # else the room changed by itself
        for tone in candidates:
            if known is not None and tone.line.is_like(known, 1):
                if not (moved and self._proven and tone.seen > 1 and tone.flat):
                    return self._jump(own, tone, number)
            elif known is not None and moved:
                tone.foreign = True
            elif self.heard_once:
                if tone in near and tone.varied:
                    return self._jump(own, tone, number)
            elif tone.varied or np.isclose(tone.top, own.top, rtol=0.2, atol=0):
                return self._jump(own, tone, number)

    def _jump(self, own: Tone, tone: Tone, number: int) -> None:
        for other in self.others:
            other.former = False
        self._take(tone)
        own.former, self.confused = True, False
        if self.heard_once and not (self._proven or tone.line.is_like(own.line.size, 0.3)):
            self.wrong_since = self._since  # the first tone never showed itself to be the pilot
        if self._trial is None:
            lively = len(self._changes) > 1 and all(self._changes)
            self._jumped = number
            if lively and not np.isclose(tone.top, own.line.size.max(), rtol=0.02, atol=0):
                self._trial = frozenset()
        self.jump = max(self.jump, 2 * abs(tone.at - own.at))  # it may well do so again
        self.others.append(own)

    def _defend(self, own: Tone, before: Tone | None, place: Hashable, number: int) -> None:
        """The tone followed is there. Is one of the others more likely to be the pilot?"""
        if before and self.heard_once:
            changed = not own.line.is_like(before.line.size, 0.05)
            if self._place not in (None, place) and self._trial is None:
                self._changes = (*self._changes[-3:], changed)
            fresh = [t for t in self.others if t.seen == 1 and abs(t.at - own.at) < 2 * self.jump]
            heir = any(not t.missed and t.line.is_like(before.line.size, 0.5) for t in fresh)
            if heir and own.varied and not self._proven:  # two tones may have changed places
                self.wrong_since = self._since
        self.heard_once, self._place = True, place
        self._proven |= own.varied
        for tone in self.others:
            tone.former &= not own.varied
            if tone.former and not tone.missed:  # so that was no jump
                if tone.streak > 1 and tone.line.snr > ACQUIRE:
                    return self._give_up(own, tone, self._jumped, number)
                self.confused = True
            else:
                tone.foreign |= not tone.missed
        rivals = [tone for tone in self.others if tone.early and tone.foreign and not tone.product]
        outdone = False
        for tone in sorted(rivals, key=self._strength, reverse=True):
            ratio, flat = self._strength(tone) / self._strength(own), own.flat and not self._proven
            hasty = own.seen <= 3 and own.line.snr < _CLEAR and ratio > 3 and tone.seen == 1
            if flat and not tone.missed and (hasty or (tone.varied and ratio > 1)):
                return self._give_up(own, tone, self._since, number)
            least = 0.02 if ratio > 0.3 or own.swing <= 1 else 0.06
            livelier = tone.swing - 1 > max(least, 5 * (own.swing - 1))
            outdone |= flat and livelier and ratio > 0.03 and bool(self._changes)  # it has moved
            if tone.varied:
                self.contested |= ratio > 1
            elif ratio > 1.1 and (tone.missed < 3 or tone.seen > 3):
                self.contested |= not self._proven or (tone.seen == 1 and not tone.missed)
        # A pilot that changed with every move does not stop doing so when it jumps.
        if self._trial is not None:
            self._trial = None if own.swing > 1.005 else self._trial | {place}
        stuck = len(self._trial or ()) >= 3 and own.line.snr > 3 * _CLEAR
        disputed = self.contested or outdone or stuck
        if disputed and not self._disputed:
            self.wrong_since = self._since if self.contested or outdone else self._jumped
        self._disputed, self.confused = disputed, self.confused or outdone or stuck

    def _give_up(self, own: Tone, tone: Tone, wrong_since: int, number: int) -> None:
        if not tone.former:
            self._since, self._proven = number, tone.varied
        self._take(tone)
        self._levels, self._trial, self.wrong_since = {}, None, wrong_since
        self.contested = self.confused = self._disputed = False
        own.foreign = own.early = True
        self.others.append(own)

    def _take(self, tone: Tone) -> None:
        self.others.remove(tone)
        if self.own:
            self.own.followed = False
        self.own, tone.followed, tone.foreign, tone.former = tone, True, False, False
