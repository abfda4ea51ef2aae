"""Follow a GRBL move by its status reports. A report that lost a digit still looks right."""

import math
import time
from collections.abc import Callable

import numpy as np

from ma_hil_drivers.stages.board import SLOWNESS, Board, Fix, Position, words
from ma_hil_drivers.stages.grbl_wire import Report, Wire

_PERIOD_S = 0.02  # GRBL keeps its speed with three times as many
_MISSED_S = 0.25
_IDLE_POLLS = 32  # a board may report Idle for a moment before it starts
_ASTRAY_POLLS = 4
_READING_MM = 0.01


def follow(
    board: Board,
    wire: Wire,
    in_mm: Callable[[Report], Position | None],
    target: Position,
    speed_mm_s: float,
    note: Callable[[Fix], bool],
) -> None:
    """Hand on each report that can be true, until `note` wants no more or the board idles."""
    goal, link = board.position | target, board.link
    start, end = (np.array([each[k] for k in goal]) for each in (board.position, goal))
    length_mm = math.dist(start, end)
    unit = (end - start) / (length_mm or 1.0)
    slack_mm = 2 / min(axis.steps_per_mm for axis in board.axes.values()) + _READING_MM
    takes_s = board.travel_s(target, speed_mm_s)
    come_mm, idle, astray = 0.0, 0, 0
    began_s = noted_s = heard_s = time.monotonic()
    since_s = None  # of the first request that is still unanswered
    while idle < _IDLE_POLLS:
        asked_s, report = wire.timed_poll(_MISSED_S)
        since_s = since_s or asked_s
        if report is None:
            if asked_s - heard_s > board.config.reply_s - _MISSED_S:
                raise link.silence(connected=True)
            continue
        heard_s = link.heard_s if link.heard_s >= asked_s else time.monotonic()
        asked_s, since_s = since_s, None
        if report.state not in ("Run", "Idle"):
            raise wire.unready(report)
        board.quickest_s = min(board.quickest_s, heard_s - asked_s)
        arrived = False
        if position := in_mm(report):
            gone = np.array([position[k] for k in goal]) - start
            along_mm = min(max(float(gone @ unit), 0.0), length_mm)
            astray = astray + 1 if abs(gone - along_mm * unit).max() > slack_mm else 0
            if astray == _ASTRAY_POLLS:
                raise link.fault(
                    f"the board reports {words(position)}, which is not on its way to "
                    f"{words(goal)}. It restarted or a line was damaged; check power and USB cable"
                )
            most_mm = 1.5 * speed_mm_s * (heard_s - noted_s) + slack_mm
            if not astray and (-slack_mm <= along_mm - come_mm <= most_mm or along_mm == length_mm):
                arrived = report.state == "Idle" and board.agrees(position, goal, _READING_MM)
                come_mm, noted_s = along_mm, asked_s
                if not note(Fix(asked_s, heard_s, position, arrived)):
                    return
        idle = idle + 1 if report.state == "Idle" and not arrived else 0
        if report.state == "Run" and asked_s - began_s > SLOWNESS * takes_s + board.config.reply_s:
            raise link.fault(
                f"a sweep is still not done, though its settings promise {takes_s:.1f} s. "
                "Check the motors' power and the switches"
            )
        time.sleep(max(heard_s + _PERIOD_S - time.monotonic(), 0.002))
