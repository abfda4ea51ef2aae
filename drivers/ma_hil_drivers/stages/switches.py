"""Measure lost steps: the count at which a switch closes, before homing and after it.

Homing alone hides them, as no firmware tells how far it went. So the axes creep up in ordinary
moves, and the switches are read after each. The pull-off and a switch's own travel cancel out.
"""

from ma_hil_drivers.stages.board import Board, Position

SLIP_MM = 5.0  # how far from its count an antenna is taken to be, when its way is checked
STRIDE_MM = 0.5  # a switch takes this much overtravel
_FINE_MM = 0.05
_REPEATABILITY_MM = 0.1  # of a plain microswitch


class Feeler:
    """Some axes of one board, which home together."""

    def __init__(self, board: Board, letters: str, only: bool, speed_mm_s: float) -> None:
        self._board, self._letters, self._only = board, letters, only
        self._speed_mm_s = speed_mm_s
        least_mm = max(board.least_steps / board.axes[k].steps_per_mm for k in letters)
        self._fine_mm, self._stride_mm = max(_FINE_MM, least_mm), max(STRIDE_MM, least_mm)
        self.tolerance_mm = 2 * self._fine_mm + _REPEATABILITY_MM
        self._true: Position = {}  # where the switches close just after homing

    def home(self) -> None:
        self._board.home(self._letters, self._only)

    def touch(self) -> Position:
        """Return the true position less the count, and home afresh."""
        board, counted = self._board, self._find()
        self.home()
        board.start(self._letters)
        if not self._true:
            home = {letter: board.position[letter] for letter in self._letters}
            self._true = self._find()
            board.move(home, self._speed_mm_s)
        return {letter: self._true[letter] - counted[letter] for letter in self._letters}

    def _find(self) -> Position:
        board, axes = self._board, [self._board.axes[letter] for letter in self._letters]
        board.lift_limits(self._letters)
        self._creep(-self._stride_mm, SLIP_MM)
        self._creep(self._stride_mm, SLIP_MM + max(axis.high_mm - axis.low_mm for axis in axes))
        self._creep(-self._stride_mm, SLIP_MM)
        self._creep(self._fine_mm, SLIP_MM)
        found = {letter: board.position[letter] for letter in self._letters}
        self._creep(-self._stride_mm, SLIP_MM)
        self._step(self._letters, -self._stride_mm)  # or a switch that is barely open could trip
        board.restore_limits()
        return found

    def _creep(self, stride_mm: float, reach_mm: float) -> None:
        """Towards the switches until each is pressed, or away (negative) until each is open."""
        left, closing = self._letters, stride_mm > 0
        for _ in range(round(reach_mm / abs(stride_mm)) + 1):
            pressed = self._board.pressed()
            if not (left := "".join(k for k in left if (k in pressed) != closing)):
                return
            self._step(left, stride_mm)
        what = "did not close within" if closing else "is still pressed after"
        raise self._board.link.fault(
            f"the switch of {', '.join(left)} {what} {reach_mm:g} mm, so lost steps cannot be "
            "measured. Check that the carriage is free to move, the switch and its cable"
        )

    def _step(self, letters: str, stride_mm: float) -> None:
        here, axes = self._board.position, self._board.axes
        target = {k: axes[k].whole_step(here[k] + axes[k].homeward * stride_mm) for k in letters}
        self._board.move(target, self._speed_mm_s)
