"""What an optimizer is given, and what it must provide."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.loop.observation import Observation
from ma_hil.motion import MotionModel, Sweep
from ma_hil.platform import PhaseReference
from ma_hil.rig.table import Table
from ma_hil.safety.margins import Limits

Proposals: TypeAlias = Generator[Pose | Sweep, Observation | None, None]


@dataclass
class Task:
    """The problem and its progress. The loop keeps it up to date."""

    geometry: Geometry  # margins for the mechanics included
    motion: MotionModel
    phase_reference: PhaseReference
    users: int
    budget: int
    time_budget_s: float | None
    rng: np.random.Generator
    positions_mm: Pose  # a legal pose at or next to where the antennas stand
    taken: int = 0
    elapsed_s: float = 0.0
    history: list[Observation] = field(default_factory=list)  # the good observations
    leader: Observation | None = None  # the one among them with the best score
    sweep_mm_s: float | None = None  # the top speed of a `Sweep`; None if the rig has none
    no_sweep: str = ""  # why not
    spare_s: float = 0.0  # what to keep of a time budget for thinking and for the rig's delays
    slowness: float = 1.0  # how many times longer than `motion` says the rig's moves have taken
    limits: Limits | None = None  # tells how long the guard's way to a pose takes
    band_hz: Floats | None = None  # the traces' points, if the score is the mean rate over them
    remarks: list[str] = field(default_factory=list)  # for the user; the loop passes them on
    stale: list[Observation] = field(default_factory=list)  # good, but of the room as it once was
    lost: float = 0.0  # the share of the budget that had been used when the room changed

    def record(self, seen: Observation, usable: bool = True) -> None:
        self.taken += 1
        self.elapsed_s = seen.rig_time_s
        if usable:
            self.positions_mm = seen.commanded_mm
        if usable and seen.good:
            self.history.append(seen)
            if self.leader is None or seen.score > self.leader.score:
                self.leader = seen

    def forget(self, wrong: Callable[[Observation], bool]) -> bool:
        """Drop rows from the history. Returns whether there were any."""
        before = len(self.history)
        self.stale[:] = [seen for seen in self.stale if not wrong(seen)]
        self.history[:] = [seen for seen in self.history if not wrong(seen)]
        self.leader = max(self.history, key=lambda seen: seen.score, default=None)
        return len(self.history) < before

    def set_aside(self, spans: Sequence[range], remade: bool) -> None:
        """The rows in these spans, and no others, are stale: none of them leads. For an optimizer
        that is `remade`, they also leave the history.
        """
        first = max((span.stop for span in spans if span.start == 0), default=0)
        gone = bisect_left(self.stale, first, key=lambda seen: seen.index)  # need no new look
        rows = sorted(self.history + self.stale[gone:], key=lambda seen: seen.index)
        fresh = [seen for seen in rows if not any(seen.index in span for span in spans)] or rows
        self.leader = max(fresh, key=lambda seen: seen.score, default=None)
        if remade:
            if fresh[:1] != self.history[:1]:
                self.lost = min(self._used, 0.999) if first else 0.0
            kept = set(fresh)
            self.history[:], self.stale[gone:] = fresh, [seen for seen in rows if seen not in kept]

    @property
    def spent(self) -> float:
        """The share used, 0 to 1, of whichever budget runs out first; after a change of the room,
        of what was left then.
        """
        return (self._used - self.lost) / (1 - self.lost)

    @property
    def _used(self) -> float:
        by_time = self.elapsed_s / self.time_budget_s if self.time_budget_s else 0.0
        return max(self.taken / self.budget, by_time)


@dataclass(frozen=True)
class FieldMap:
    """A prediction of each user's linear power, (len(y_mm), len(x_mm), K), and its deviation."""

    x_mm: Floats
    y_mm: Floats
    power: Floats
    power_std: Floats

    def as_arrays(self) -> dict[str, Floats]:
        """As a campaign stores it."""
        return {f"predicted_{name}": values for name, values in vars(self).items()}


class Optimizer(ABC):
    """A search. Its choices may depend only on the task, so that a run can be resumed."""

    Options: ClassVar[type[Table]] = Table
    phase_references: ClassVar[tuple[PhaseReference, ...]] = ("absolute", "per_capture", "none")
    # Whether it goes on sensibly when it is made with a task that has a history already.
    learns_from_history: ClassVar[bool] = False
    # For the mean rate over a band: True if it judges by `score` alone, or the class that does.
    over_band: ClassVar["bool | type[Optimizer]"] = False

    def __init__(self, task: Task, options: Any) -> None:
        self.task = task
        self.options = options

    @abstractmethod
    def proposals(self) -> Proposals:
        """Yield poses to measure, until the loop stops asking.

        Each `yield` gives back the observation, or None if the pose was refused, was too far for
        the time budget, or its measurement was flagged. If `task.sweep_mm_s` is set, a `Sweep` may
        be yielded too. That gives back its last good row; all are in `task.history`.
        """

    def best(self) -> Pose:
        """Where to leave the antennas if the search ended now."""
        return self.task.leader.commanded_mm if self.task.leader else self.task.positions_mm

    def finish(self) -> Pose:
        """Where to leave the antennas. Unlike `best`, it is asked once and may take its time."""
        return self.best()

    def predict(self) -> FieldMap | None:
        """The map that the optimizer believes in, if it has one."""
        return None
