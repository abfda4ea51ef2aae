"""Tell a fade from a transmitter that is off, by measuring at other positions.

A row is *silent* if the platform could not detect a user in it. At one position, a fade and a dead
transmitter look the same. If the signal is then detected at another position, the silent rows were
fades, and the model must learn them, or it would send the antennas there again.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ma_hil.geometry import Pose
from ma_hil.geometry.poses import nearest_assignment
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.repair import repair
from ma_hil.optimizers.tracking.ways import Listen, Step, Steps, Ways
from ma_hil.platform import Measurement

SAME_PLACE = 0.25  # wavelengths; positions that are nearer may lie in the same fade
_DECORRELATED = 0.5  # wavelengths; the fading at this distance is about independent
_FIRST_WAIT_S = 10.0  # for a blocker to pass, as long as the wait after any other sudden change
_MISS = 1e-3  # the accepted chance that all positions of a round are in a fade
_LEAST_PROBES = 3  # positions in a round; enough for `_MISS` with a fade margin of 10 dB
_MOST_PROBES = 12
_FEW_PLACES = 4  # by default, the radio driver ends a job at the fifth silent position in a row
_RANDOM_POSES = 20  # candidates for one probe
_KEPT_POSES = 32  # recent poses with a signal; the channel at older ones may have changed
_REMEMBERED_PLACES = 64


def is_silent(seen: Observation) -> bool:
    return bool(seen.measurement.silent) or "not_heard" in seen.measurement.flags


class Reception(NamedTuple):
    """What the model may learn after a step."""

    rows: list[Observation]  # of this step; empty if there was no signal
    fades: Sequence[list[Observation]] = ()  # the silent rows of earlier steps, one list for each
    lost_s: float = 0.0  # if there are fades: the rig time at which the signal was lost
    lost_row: int = 0  # and the index of the first silent row


@dataclass
class _Outage:
    since_s: float
    first_row: int
    places: list[Pose] = field(default_factory=list)  # the distinct silent poses
    steps: list[list[Observation]] = field(default_factory=list)  # rows that may yet prove fades
    at_rest: bool = False  # whether a step without a move has been silent


class SignalMonitor:
    """It takes each step for the tracker, and searches for the signal when that is lost.

    With `few_places`, one outage visits no more than `_FEW_PLACES` different poses.
    """

    def __init__(self, task: Task, ways: Ways, listen_s: float, few_places: bool) -> None:
        self._task = task
        self._ways = ways
        self._listen_s = listen_s
        self._few_places = few_places
        self._outage: _Outage | None = None
        self._last_heard_mm: Pose | None = None
        self._strong: deque[Observation] = deque(maxlen=_KEPT_POSES)
        self._weakest_heard = np.full(task.users, np.inf)  # a bound on the detection threshold
        self._was_fade: deque[bool] = deque(maxlen=_REMEMBERED_PLACES)  # for each recent move

    @property
    def lost(self) -> bool:
        """One silent position on the way is no loss: the next step will test another."""
        outage = self._outage
        return outage is not None and (outage.at_rest or len(outage.places) > 1)

    def take(self, step: Step) -> Steps[Reception]:
        start = self._task.positions_mm
        rows = yield step
        moved = not np.array_equal(start, self._task.positions_mm)
        heard = [seen for seen in rows if seen.good]
        if not heard:
            self._note_silence(rows, moved)
            return Reception([])
        self._note_signal(heard, moved)
        outage = self._outage
        self._outage = None
        if heard[0].sweep:
            last = heard[-1].index
            self._note_silence([seen for seen in rows if seen.index > last], moved)
            heard = self._as_fades([seen for seen in rows if seen.index <= last])
        # A signal at a position that was silent shows that the transmitter has come back.
        if outage is None or not moved or _is_among(heard[-1].commanded_mm, outage.places):
            return Reception(heard)
        self._was_fade.extend([True] * len(outage.steps))
        fades = [self._as_fades(silent) for silent in outage.steps]
        return Reception(heard, fades, outage.since_s, outage.first_row)

    def search(self) -> Steps[Reception]:
        """Wait, and probe other positions, in rounds until the signal is detected.

        The wait doubles after each round, so a transmitter that is off for a time T causes only
        about log2(T / 10 s) rounds.
        """
        task = self._task
        outage = self._outage
        assert outage is not None
        last_mm = self._last_heard_mm
        was_heard_here = last_mm is not None and np.array_equal(last_mm, task.positions_mm)
        wait_s = _FIRST_WAIT_S if was_heard_here else 0.0
        rounds = 0
        while True:
            until_s = task.elapsed_s + wait_s
            while task.elapsed_s < until_s:
                outage.steps.clear()  # the transmitter may have been off during older rows
                reception = yield from self.take(Listen(task.positions_mm, self._listen_s))
                if reception.rows:
                    return reception
            probed = False
            for pose in self._probes(outage, rounds):
                probed = True
                reception = yield from self.take(Listen(pose, 0.0))
                if reception.rows:
                    return reception
            wait_s = _FIRST_WAIT_S
            if probed:
                wait_s *= 2**rounds
                rounds += 1

    def _note_signal(self, heard: list[Observation], moved: bool) -> None:
        self._last_heard_mm = heard[-1].commanded_mm
        levels = np.array([seen.measurement.power.max(axis=0) for seen in heard])
        self._weakest_heard = np.minimum(self._weakest_heard, levels.min(axis=0))
        if moved:
            self._strong.append(max(heard, key=_strength))
            self._was_fade.append(False)

    def _note_silence(self, rows: list[Observation], moved: bool) -> None:
        if not rows:
            return
        if self._outage is None:
            self._outage = _Outage(rows[0].rig_time_s, rows[0].index)
        outage = self._outage
        outage.at_rest = outage.at_rest or not moved
        outage.steps.append(rows)
        for seen in rows:
            if self._is_new(seen.commanded_mm, outage.places):
                outage.places.append(seen.commanded_mm)
        del outage.places[:-_REMEMBERED_PLACES]

    def _is_new(self, pose: Pose, places: list[Pose]) -> bool:
        least_mm = SAME_PLACE * self._task.geometry.wavelength_mm
        return all(np.linalg.norm(pose - place, axis=1).max() >= least_mm for place in places)

    def _as_fades(self, rows: list[Observation]) -> list[Observation]:
        """The rows, with the silent ones as weak measurements. The log keeps their flags."""
        return [
            seen if seen.good else replace(seen, measurement=self._weak(seen.measurement))
            for seen in rows
            if "position_uncertain" not in seen.measurement.flags
        ]

    def _weak(self, taken: Measurement) -> Measurement:
        """Some platforms give NaN or amplified noise for a silent user. That counts as zero."""
        silent = np.subtract(taken.silent or range(1, taken.power.shape[1] + 1), 1)
        too_strong = taken.power.min(axis=0) > self._weakest_heard
        zero = ~np.isfinite(taken.power)
        zero[:, silent] |= too_strong[silent]
        return Measurement(
            None if taken.channel is None else np.where(zero, 0, taken.channel),
            power=np.where(zero, 0, taken.power),
            noise_power=taken.noise_power,
            estimate_variance=taken.estimate_variance,
            details=taken.details,
        )

    def _probes(self, outage: _Outage, rounds: int) -> Iterator[Pose]:
        """The poses of one round. It begins and ends where the signal was last detected."""
        visited = [self._task.positions_mm]
        last_heard = [] if self._last_heard_mm is None else [self._last_heard_mm]
        for pose in last_heard:
            if self._can_go(pose):
                visited.append(pose)
                yield pose
        while len(visited) <= self._probe_count():
            if self._few_places and last_heard and len(outage.places) >= _FEW_PLACES:
                probe = self._farthest(outage.places, visited)
            else:
                probe = self._farthest(self._candidates(rounds), [*outage.places, *visited])
            if probe is None:
                break
            visited.append(probe)
            yield probe
        for pose in last_heard:
            if self._can_go(pose):
                yield pose

    def _probe_count(self) -> int:
        """The least n with p**n < `_MISS`, where p is the share of recent moves into a fade."""
        if not any(self._was_fade):
            return _LEAST_PROBES
        share = sum(self._was_fade) / (len(self._was_fade) + 1)
        count = math.ceil(math.log(_MISS) / math.log(share))
        return min(max(count, _LEAST_PROBES), _MOST_PROBES)

    def _candidates(self, rounds: int) -> list[Pose]:
        """The known strong poses, best first, and then random ones in a growing neighbourhood."""
        task = self._task
        here = task.positions_mm
        poses = [seen.commanded_mm for seen in sorted(self._strong, key=_strength, reverse=True)]
        reach_mm = 2.0**rounds * task.geometry.wavelength_mm
        low = task.geometry.project(here - reach_mm)
        high = task.geometry.project(here + reach_mm)
        for drawn in task.rng.uniform(low, high, (_RANDOM_POSES, *here.shape)):
            legal = repair(drawn, task.geometry, task.rng)
            poses.append(nearest_assignment(task.geometry, here, legal))
        return poses

    def _farthest(self, candidates: list[Pose], silent: list[Pose]) -> Pose | None:
        """The first candidate that takes all antennas out of the `silent` fades, or else most.

        It is None if the limits on duty and travel allow no useful move now.
        """
        distances_mm = np.linalg.norm(np.array(candidates)[:, None] - np.array(silent), axis=3)
        enough_mm = _DECORRELATED * self._task.geometry.wavelength_mm
        apart_mm = np.minimum(distances_mm.min(axis=1), enough_mm).mean(axis=1)
        for index in np.argsort(-apart_mm, kind="stable"):
            if apart_mm[index] > apart_mm.max() / 2 and self._can_go(candidates[index]):
                return candidates[int(index)]
        return None

    def _can_go(self, pose: Pose) -> bool:
        return not np.allclose(pose, self._task.positions_mm) and self._ways.can_reach(pose)


def _strength(seen: Observation) -> float:
    """The power of the weakest user, summed over the antennas."""
    return float(seen.measurement.power.sum(axis=0).min())


def _is_among(pose: Pose, places: list[Pose]) -> bool:
    return any(np.allclose(pose, place) for place in places)
