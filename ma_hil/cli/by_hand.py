"""What `home` and `move` read and print."""

import sys
from json import dumps

import numpy as np

from ma_hil.errors import InputError, MoveRefused
from ma_hil.files.units import parse_pose
from ma_hil.geometry import Pose, where
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.safety.guard import Guard


def print_pose(pose: Pose, json: bool) -> None:
    pose = pose.round(4) + 0.0
    lines = (where(pose, index) for index in range(len(pose)))
    print(dumps({"positions_mm": pose.tolist()}) if json else "\n".join(lines), flush=True)


def goal_of(order: str, rig: Rig, here: Pose, wavelength_mm: float | None = None) -> Pose:
    """Read "park", "by x,y;..." or "x,y;..."."""
    if order == "park":
        if not isinstance(rig, LocalRig):
            raise InputError("this rig file holds no park position; give the pose with --to")
        if rig.motion.park_mm is None:
            raise InputError("the rig has no park position; set park_mm under [motion]")
        return np.array(rig.motion.park_mm)
    pose = parse_pose(order.removeprefix("by "), wavelength_mm or rig.wavelength_mm)
    if pose.shape != here.shape:
        raise InputError(
            f"{order!r} has {len(pose)} position(s), for {len(here)} antenna(s) that move"
        )
    return here + pose if order.startswith("by ") else pose


def converse(guard: Guard, rig: Rig, json: bool) -> None:
    """Follow orders from standard input. A person may try again after a wrong one; a pipe not."""
    print_pose(guard.positions(), json)
    print('Type "x,y", "by x,y", "park" or "quit".', file=sys.stderr)
    if advice := _way_in(guard):
        print(advice, file=sys.stderr)
    for order in filter(None, (line.strip().lower() for line in sys.stdin)):
        if order in ("q", "quit", "exit"):
            return
        try:
            guard.move(goal_of(order, rig, guard.positions(), guard.geometry.wavelength_mm))
        except (InputError, MoveRefused) as refusal:
            if order.startswith("by ") and (advice := _way_in(guard)):
                refusal.add_note(advice)
            if not sys.stdin.isatty():
                raise
            notes = getattr(refusal, "__notes__", ())
            print(f"refused: {refusal}", *notes, sep="\n", file=sys.stderr)
        print_pose(guard.positions(), json)


def _way_in(guard: Guard) -> str | None:
    """Homing ends at the switches, outside the region, from where a small step leads nowhere."""
    here = guard.positions()
    if np.abs(guard.limits.hard.project(here) - here).max() <= 2 * guard.limits.motion.step_mm:
        return None
    middle = (guard.geometry.low_mm + guard.geometry.high_mm) / 2
    inside = guard.limits.entry(here)
    # Rounded inwards, so that what is typed keeps the margins.
    inside = np.where(inside < middle, np.ceil(inside * 100), np.floor(inside * 100)) / 100
    order = ";".join(f"{x:g},{y:g}" for x, y in inside)
    return (
        "An antenna stands outside its region, as it does after homing, and every move must end "
        f'inside. Before "by", type a position there, such as "{order}".'
    )
