"""Check a list of poses and sum up what it takes, quickly enough for a million of them."""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry import Floats, Pose
from ma_hil.motion import MotionModel
from ma_hil.safety.margins import Limits


class Cost(NamedTuple):
    moves: int
    travel_mm: float
    rig_time_s: float


def rough_s(poses: Floats, motion: MotionModel) -> float:
    """With no detour and no check."""
    hops = np.hypot(*np.diff(poses, axis=0).T).max(axis=0)
    each = (motion.travel_s(hops) + motion.settle_s * (hops > 0)).sum() + len(
        poses
    ) * motion.capture_s
    return float(each * (poses.shape[1] if motion.in_turn else 1))


def cost(poses: Floats, limits: Limits, start: Pose) -> Cost:
    """Raises `InputError` if a pose, or the way to it, is not safe."""
    motion = limits.motion
    if poses.shape[1] != len(start):
        raise InputError(
            f"the positions are for {poses.shape[1]} antenna(s), but the rig has {len(start)}. "
            "Give each its own: as x1_mm, y1_mm, x2_mm, ... in a file"
        )
    goals = poses[np.append(True, (poses[1:] != poses[:-1]).any(axis=(1, 2)))]
    starts = np.concatenate([start[None], goals[:-1]])
    # In the open, a move costs the same wherever it is made, so one of each kind is planned.
    in_open = _in_the_open(starts, goals, limits)
    in_open[0] = False
    hops = np.ascontiguousarray((goals - starts)[in_open].round(7) + 0.0).reshape(-1, start.size)
    _, firsts, counts = np.unique(hops.view(f"V{hops.itemsize * start.size}"), True, False, True)
    times = (~in_open).astype(int)
    times[np.flatnonzero(in_open)[firsts]] = counts
    total = np.zeros(3)
    for index in np.flatnonzero(times).tolist():
        try:
            legs = limits.legs(starts[index], goals[index], taken_up=index > 0)
        except MoveRefused as refusal:
            raise InputError(f"position {index + 1} of the scan is refused: {refusal}") from None
        ways = list(pairwise([starts[index], *legs]))
        travel_mm = sum(np.hypot(*(end - begin).T).sum() for begin, end in ways)
        seconds = limits.way_s(starts[index], legs)
        if motion.in_turn:
            seconds = limits.duration_s(starts[index], goals[index])
        total += times[index] * np.array([len(legs), travel_mm, seconds])
    if motion.in_turn:
        total[:2] = _tours(poses, start[0])
    return Cost(round(total[0]), float(total[1]), float(total[2] + len(poses) * motion.capture_s))


def _tours(poses: Floats, here_mm: Floats) -> tuple[int, float]:
    """The moves and travel of a virtual array's real antenna, which goes to the nearest first."""
    here, travel_mm = complex(*here_mm), 0.0
    for waiting in (poses @ [1, 1j]).tolist():
        while waiting:
            ways = [abs(point - here) for point in waiting]
            here, travel_mm = waiting.pop(ways.index(min(ways))), travel_mm + min(ways)
    return poses.size // 2, travel_mm


def _in_the_open(starts: Floats, goals: Floats, limits: Limits) -> NDArray[np.bool_]:
    """The moves inside the regions in which no antenna comes near a keep-out or another."""
    geometry = limits.geometry
    clear = np.full(len(goals), not limits.motion.in_turn)
    low, high = np.minimum(starts, goals), np.maximum(starts, goals)
    clear &= ((low >= geometry.low_mm) & (high <= geometry.high_mm)).all(axis=(1, 2))
    low = low - limits.take_up_mm  # each antenna stays in the box from low to high
    for x_min, x_max, y_min, y_max in geometry.keep_out_mm:
        clear &= np.all(np.any((high < (x_min, y_min)) | (low > (x_max, y_max)), axis=2), axis=1)
    for a, b in combinations(range(geometry.antennas), 2):
        gap = np.maximum(np.maximum(low[:, a] - high[:, b], low[:, b] - high[:, a]), 0)
        clear &= np.hypot(*gap.T) >= geometry.min_spacing_mm
    return clear
