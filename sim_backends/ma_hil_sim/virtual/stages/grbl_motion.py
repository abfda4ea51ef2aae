"""The real-time half of a virtual GRBL: the motion queue, holds, resets and status reports."""

import math
from collections import deque
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ma_hil.geometry import Floats
from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.device import Device, Mask, Restart

_HOLD_LAG_S = 0.04  # the steps that are already prepared when a hold comes
_BUFFER = 128


class GrblMotion(Device):
    letters: ClassVar[str] = "XYZ"
    faults = Device.faults | {
        "reset": "somebody presses the abort button",
        "hold": "somebody presses the hold button",
        "hold_reset": "both, in turn: the move is dropped with `ok` and no alarm",
        "soft_limit": "a soft-limit alarm, and silence",
        "stale_idle": "the first report after the move says Idle at the old position",
    }

    def __init__(self, carriage: Carriage, clock: Callable[[], float]) -> None:
        super().__init__(carriage, clock)
        self.settings: dict[int, float] = {}
        self.state = "Off"  # while it answers nothing; otherwise as in a report
        self.too_old = False  # whether it greets and reports as GRBL 0.9
        self.missed_reports = 0  # so many of the next requests in mid-move go unanswered
        self.stored_offset_mm = np.zeros(len(self.letters))  # G54
        self._g92_mm = np.zeros(len(self.letters))
        self.queue: deque[tuple[Floats, float]] = deque()  # targets and feeds, the moving one first
        self._moving = self._homing = self._poll_owed = self._reset_seen = False
        self._reset_when_held = False
        self._switch_s = math.inf
        self._stale_mm: Floats | None = None
        self._until_offset = self._until_overrides = 0  # reports

    def _per_axis(self, first: int) -> Floats:
        return np.array([self.settings[first + index] for index in range(len(self.letters))])

    def _flag(self, setting: int, bit: int = 0) -> bool:
        return bool(int(self.settings[setting]) >> bit & 1)

    def _vector(self, values_mm: Floats) -> str:
        texts = []
        for index, value in enumerate(values_mm.tolist()):
            decimals = 3
            if self._flag(13) and not self._is_rotary(index):
                value /= 25.4
                decimals = 4
            value += math.copysign(1e-7, value)  # GRBL rounds halves outwards
            texts.append(f"{round(value, decimals) + 0.0:.{decimals}f}")
        return ",".join(texts)

    def _is_rotary(self, index: int) -> bool:
        """Whether the firmware takes this axis to be in degrees, so that inches do not apply."""
        return False

    def _take(self, byte: int) -> None:
        if byte == 0x18:
            self._reset()
        elif self.state == "Off":
            pass
        elif byte == ord("?"):
            self._poll_owed = self._homing
            if self.missed_reports and self._moving:
                self.missed_reports -= 1
            elif not self._homing:
                self._report()
        elif byte == ord("!") or (byte == 0x85 and self.state == "Jog"):
            self._hold()
        elif byte == ord("~"):
            if self.state == "Hold" and not self._moving:
                self.state = "Idle"
        elif byte < 0x80:
            if len(self._input) >= _BUFFER:
                self._run_until(self.now_s)
            self._input += bytes([byte])[: _BUFFER - len(self._input)]  # the excess is dropped

    def _hard_limits(self) -> Mask | bool:
        """The axes whose switches raise an alarm, if $21 is on."""
        return True

    def _hold(self) -> None:
        if self._moving:
            self.carriage.moves[-1].brake(self.now_s + _HOLD_LAG_S)
            self._switch_s = self.carriage.switch_s(self._hard_limits())
        if self.state == "Jog":
            self.queue.clear()
        elif self.state in ("Idle", "Run"):
            self.state = "Hold"

    def _reset(self) -> None:
        self._reset_seen = True
        if self.state != "Off":
            self._restart(Restart(alarm=6 if self.state == "Home" else 3 if self._moving else 0))

    def _restart(self, cause: Restart) -> None:
        super()._restart(cause)
        self.queue.clear()
        self._moving = self._homing = self._reset_when_held = False
        self.state = "Off"

    def _step_motors(self) -> float:
        if self._moving:
            if self._flag(21) and self.now_s >= self._switch_s:
                self._restart(Restart(alarm=1))
                return self.now_s
            if self.now_s < self._rest_s():
                return min(self._rest_s(), self._switch_s if self._flag(21) else math.inf)
            self._moving = False
            here = self.carriage.machine_mm(self.now_s)
            if self.queue and np.allclose(here, self.carriage.whole_steps(self.queue[0][0]), 0):
                self.queue.popleft()
        if self.queue and self.state in ("Idle", "Run", "Jog"):
            target, feed_mm_s = self.queue[0]
            rates, accelerations = self._per_axis(110) / 60, self._per_axis(120)
            self._started(self.carriage.go(self.now_s, target, feed_mm_s, rates, accelerations))
            self._moving, self._switch_s = True, self.carriage.switch_s(self._hard_limits())
            self.state = "Jog" if self.state == "Jog" else "Run"
            return self.now_s
        if self.state in ("Run", "Jog"):
            self.state = "Idle"
        if self._reset_when_held:
            self._reset()
        return math.inf

    def _rest_s(self) -> float:
        """GRBL stays busy for the idle delay $1 before it lets the motors go."""
        lingers = len(self.queue) <= 1 and self.settings[1] != 255
        return self.carriage.end_s + lingers * self.settings[1] / 1000

    def _report(self) -> None:
        state = f"Hold:{self._moving:d}" if self.state == "Hold" else self.state
        position = self.carriage.machine_mm(self.now_s)
        if self._stale_mm is not None and state == "Idle":
            position, self._stale_mm = self._stale_mm, None
        offset = self.stored_offset_mm + self._g92_mm
        kind, position = ("MPos", position) if self._flag(10) else ("WPos", position - offset)
        fields = [state, f"{kind}:{self._vector(position)}"]
        if self._flag(10, 1):
            fields.append(f"Bf:{15 - len(self.queue)},{_BUFFER - len(self._input)}")
        feed = 60 * self.carriage.moves[-1].speed_mm_s * self._moving
        fields.append(f"FS:{feed / 25.4:.1f},0" if self._flag(13) else f"FS:{feed:.0f},0")
        if pressed := self._pressed():
            fields.append(f"Pn:{pressed}")
        busy = self.state not in ("Idle", "Alarm")
        self._until_offset -= 1
        if self._until_offset < 0:
            self._until_offset = 29 if busy else 9
            self._until_overrides = self._until_overrides or 1
            fields.append(f"WCO:{self._vector(offset)}")
        self._until_overrides -= 1
        if self._until_overrides < 0:
            self._until_overrides = 19 if busy else 9
            fields.append(self._overrides())
        self._say(f"<{','.join(fields[:2]) if self.too_old else '|'.join(fields)}>")

    def _pressed(self) -> str:
        letters = (self.letters[index] for index in self.carriage.pressed(self.now_s))
        return "".join(letter for letter in letters if letter not in self.no_switch)

    def _overrides(self) -> str:
        return "Ov:100,100,100"

    def _suffer(self, fault: str) -> None:
        super()._suffer(fault)
        if fault in ("hard_limit", "soft_limit"):
            self._restart(Restart(alarm=1 if fault == "hard_limit" else 2))
        if fault == "reset":
            self._reset()
        if fault.startswith("hold"):
            self._hold()
            self._reset_when_held = fault == "hold_reset"
        if fault == "slip":
            self._switch_s = self.carriage.switch_s(self._hard_limits())
        if fault == "stale_idle":
            self._stale_mm = self.carriage.moves[-1].machine_mm
