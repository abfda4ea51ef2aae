"""What an unfinished campaign has logged, handed out again as it was known at the time."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.observation import CHECKS, LateFlag, Observation, Purpose

_SAME_MM = 1e-6


class Parted(InputError):
    """A resumed procedure asks for another measurement than the one that was logged next."""


class Past:
    def __init__(self, rows: Sequence[Observation], late_flags: Sequence[LateFlag]) -> None:
        self._rows = deque(seen for seen in rows if seen.purpose not in CHECKS)
        self._looks = deque(seen for seen in rows if seen.purpose in ("look", "lag"))
        self.late_flags = deque(late_flags)
        self._refusals = 0

    def __bool__(self) -> bool:
        return bool(self._rows)

    def first(self, *purposes: Purpose) -> Observation | None:
        return next((seen for seen in self._rows if seen.purpose in purposes), None)

    def answer(self, pose: Pose | None, purpose: Purpose) -> Observation:
        logged = self._rows[0]
        if self._refusals < logged.refusals:
            self._refusals += 1
            raise MoveRefused("the pose was refused before the campaign was resumed")
        elsewhere = pose is not None and not (
            np.shape(pose) == logged.commanded_mm.shape
            and np.abs(logged.commanded_mm - pose).max() < _SAME_MM
        )
        if logged.purpose != purpose or elsewhere:
            raise Parted(
                f"cannot resume: measurement {logged.index + 1} is not the one that this "
                "version would take. Resume with the versions that `ma-hil show --json` lists"
            )
        self._refusals = 0
        return self._rows.popleft()

    def skip(self, *purposes: Purpose) -> list[Observation]:
        """The next rows, up to the first of another purpose."""
        rows = []
        while self._rows and self._rows[0].purpose in purposes:
            rows.append(self._rows.popleft())
        # Poses refused before the start was verified were the old search's.
        self._refusals = self._rows[0].refusals if self.first("start") else 0
        return rows

    def aftermath(self) -> tuple[list[Observation], list[LateFlag]]:
        """The looks and late flags that came before the next row."""
        looks, flags = [], []
        until = self._rows[0].index if self._rows else np.inf
        while self._looks and self._looks[0].index < until:
            looks.append(self._looks.popleft())
        while self.late_flags and self.late_flags[0].measurements <= until:
            flags.append(self.late_flags.popleft())
        return looks, flags
