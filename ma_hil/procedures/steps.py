"""A board counts steps, and cannot see those that a motor lost. Its switches can."""

import numpy as np

from ma_hil.errors import DeviceError, MoveRefused
from ma_hil.loop.loop import Loop


class StepWatch:
    """Touches the switches every so often, and flags the rows since the last touch on a slip."""

    def __init__(self, loop: Loop, every: int | None) -> None:
        self._loop, self._every = loop, every
        self._on = every is not None and loop.platform.checks_steps
        self._since = loop.count  # opening the rig homed it

    def tick(self) -> None:
        """Call after each measurement."""
        if self._every and self._loop.count - self._since >= self._every:
            self.check()

    def check(self) -> None:
        loop = self._loop
        if not self._on or loop.replaying or loop.count == self._since:
            return
        rows, self._since = range(self._since, loop.count), loop.count
        try:
            slip_mm = loop.lost_steps()
        except MoveRefused as refusal:
            loop.announce("warning", f"lost steps could not be checked: {refusal}")
            return
        except DeviceError:  # a large slip can run into a switch, or keep it out of reach
            loop.flag(rows, "unconfirmed", "the check for lost steps failed")
            raise
        slips = [
            f"stage {index + 1} by ({slip_mm[index, 0]:+.2f}, {slip_mm[index, 1]:+.2f}) mm"
            for index in np.flatnonzero(slip_mm.any(axis=1))
        ]
        if slips:
            loop.flag(
                rows, "slipped", f"steps were lost at some time, which shifted {', '.join(slips)}"
            )
        else:
            loop.announce("steps", f"no steps were lost up to measurement {loop.count}")
