"""Who searches when, from where and with which seed. All of it follows from one seed."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Geometry, Pose
from ma_hil.geometry.poses import fixed_array, nearest_assignment, random_pose
from ma_hil.optimizers import Optimizer
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.search import Search
from ma_hil.rig.model import RunTable
from ma_hil.safety.guard import Guard
from ma_hil.safety.margins import Limits

_ROOM, _START, _ORDER, _SEARCH = range(4)  # streams of random numbers
_SHIFTS = 400


@dataclass(frozen=True)
class Entry:
    """One of the optimizers that are compared."""

    label: str
    run: RunTable
    kind: type[Optimizer] | None = None  # if it was given as a class

    def search(self, seed: int = 0) -> Search:
        return Search(self.run.model_copy(update={"seed": seed}), self.kind)


@dataclass(frozen=True)
class TrialPlan:
    """Trials are numbered from 1. None depends on how many there are."""

    entries: tuple[Entry, ...]
    trials: int
    seed: int

    def as_dict(self) -> dict[str, Any]:
        entries = [
            {"label": e.label, "run": e.run.model_dump(mode="json"), "is_class": bool(e.kind)}
            for e in self.entries
        ]
        return {"entries": entries, "trials": self.trials, "seed": self.seed}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], kinds: Sequence[type[Optimizer] | None]) -> Self:
        entries = (
            Entry(each["label"], RunTable(**each["run"]), kind)
            for each, kind in zip(stored["entries"], kinds, strict=True)
        )
        return cls(tuple(entries), stored["trials"], stored["seed"])

    def room_seed(self, trial: int) -> int:
        return int(self._rng(_ROOM, trial).integers(2**31))

    def searches(self, trial: int) -> list[tuple[str, Search]]:
        """In their order. In each block of as many trials as entries, each has each place once."""
        count = len(self.entries)
        block, row = divmod(trial - 1, count)
        rng = self._rng(_ORDER, block)
        entries, places, shifts = (rng.permutation(count) for _ in range(3))  # a Latin square
        order = entries[(places + shifts[row]) % count]
        seeds = self._rng(_SEARCH, trial).integers(2**31, size=count).tolist()
        return [(self.entries[n].label, self.entries[n].search(seeds[n])) for n in order.tolist()]

    def start(self, trial: int, limits: Limits, baseline: Pose) -> Pose:
        """A random legal pose with a way from the baseline and back; failing that, the baseline."""
        rng, geometry = self._rng(_START, trial), limits.geometry
        for _ in range(50):
            pose = nearest_assignment(geometry, baseline, random_pose(geometry, rng))
            with suppress(MoveRefused):
                limits.legs(baseline, pose, taken_up=False)
                limits.legs(pose, baseline)
                return pose
        return baseline

    def _rng(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream, number)))


def baseline_pose(limits: Limits, here: Pose, avoid_gaps: bool = False) -> Pose:
    """The fixed array, with the antennas in the order in which they stand.

    By default it ignores the gaps of a replayed map. To avoid them, it may lose its shape.
    """
    geometry = limits.geometry if avoid_gaps else Geometry(**limits.geometry.as_dict())
    return nearest_assignment(limits.geometry, here, fixed_array(geometry))


def measurable(room: AntennaPlatform, pose: Pose) -> Pose:
    """The pose, shifted as little as takes it out of a map's gap; as it is, if nothing does.

    This moves and measures, so `room` must be a simulation that is then thrown away.
    """
    guard, reach_mm = Guard(room), np.hypot(*(room.geometry.high_mm - room.geometry.low_mm).T).max()
    turns = np.arange(_SHIFTS)  # along a spiral that covers the region evenly
    shifts = reach_mm / 2 * np.sqrt(turns / _SHIFTS) * np.exp(2.39996j * turns)
    free = np.ptp([room.geometry.low_mm, room.geometry.high_mm], axis=0).all(axis=0)
    for shift in shifts:
        with suppress(MoveRefused):
            guard.move(shifted := pose + free * [shift.real, shift.imag])
            if not room.measure().flags:
                return np.asarray(shifted)
    return pose


def labels_for(names: Sequence[str]) -> list[str]:
    """A name that comes again gets a number: field, field-2."""
    labels: list[str] = []
    counts: Counter[str] = Counter()
    for name in names:
        label = name
        while label in labels:
            counts[name] += 1
            label = f"{name}-{counts[name] + 1}"
        labels.append(label)
    return labels
