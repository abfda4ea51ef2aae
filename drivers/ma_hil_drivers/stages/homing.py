"""Homing is motion that the guard cannot steer, so it is allowed only where it cannot collide.

On its way home an antenna stays in the box around its start and its home, whatever the order of
the axes. If the start is unknown, it is taken to be anywhere in the region.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil_drivers.stages.carrier import Carrier

_GUIDED = 'Set homing = "guided", and give the position with --at so that the way can be checked'


def homing_turns(carriers: Sequence[Carrier]) -> list[list[Carrier]]:
    """Groups that home at the same time: all at once, unless there is an order."""
    homing = [carrier for carrier in carriers if carrier.homes]
    if any(carrier.stage.home_order for carrier in homing):
        return [[carrier] for carrier in sorted(homing, key=lambda c: c.stage.home_order or 0)]
    return [homing] if homing else []


def homing_hazard(
    carriers: Sequence[Carrier], geometry: Geometry, at_mm: Pose | None, slip_mm: float = 0.0
) -> tuple[str, str] | None:
    """What homing could hit, and the remedy. The carriers must be anchored at their homes."""
    boxes = {
        c: c.region_mm if at_mm is None else _start(c, at_mm[c.number - 1], slip_mm)
        for c in carriers
    }
    turns = homing_turns(carriers)
    for turn in turns:
        homes = {carrier: carrier.home_mm() for carrier in turn}
        for carrier, home in homes.items():
            boxes[carrier] = _around(*boxes[carrier].T, home)
            if any(_crosses(boxes[carrier], home, box) for box in geometry.keep_out_mm):
                remedy = _GUIDED if at_mm is None else "Take it past by hand; park it nearer home"
                return f"{carrier.name} could cross a keep-out rectangle on its way home", remedy
        on_the_operators_word = at_mm is None and len(turns) > 1
        if not on_the_operators_word and (pair := _too_close(boxes, turn, geometry)):
            remedy = "If one at a time is safe, give every stage a `home_order`. "
            remedy += _GUIDED.replace("Set", "Or set") if at_mm is None else "Or move them by hand"
            return f"{pair} could collide while homing", remedy
        boxes |= {carrier: _around(home) for carrier, home in homes.items()}
    if turns and (pair := _too_close(boxes, [c for turn in turns for c in turn], geometry)):
        return f"the homes of {pair} are closer than the minimum spacing", "Check `origin_mm`"
    return None


def _start(carrier: Carrier, at_mm: Floats, slip_mm: float) -> Floats:
    """Where an antenna can be that has slipped by up to so much, though not past its home."""
    if not slip_mm:
        return _around(at_mm)
    inward = carrier.inward()
    home = np.clip(carrier.home_mm(), at_mm - slip_mm, at_mm + slip_mm)
    return _around(at_mm + slip_mm * inward, np.where(inward, home, at_mm))


def _around(*points_mm: Floats) -> Floats:
    return np.column_stack([np.min(points_mm, axis=0), np.max(points_mm, axis=0)])


def _too_close(
    boxes: dict[Carrier, Floats], moving: Sequence[Carrier], geometry: Geometry
) -> str | None:
    for (first, a), (second, b) in combinations(boxes.items(), 2):
        gap = np.maximum(np.maximum(a[:, 0] - b[:, 1], b[:, 0] - a[:, 1]), 0)
        if (first in moving or second in moving) and np.hypot(*gap) < geometry.min_spacing_mm:
            return f"{first.name} and {second.name}"
    return None


def _crosses(way: Floats, home: Floats, keep_out_mm: Sequence[float]) -> bool:
    box = np.reshape(keep_out_mm, (2, 2))
    overlaps = (box[:, 0] < way[:, 1]) & (way[:, 0] < box[:, 1])
    # No way home leads into a rectangle that fills the far corner.
    from_above = (home == way[:, 0]) & (box[:, 1] > way[:, 1])
    from_below = (home == way[:, 1]) & (box[:, 0] < way[:, 0])
    return bool(overlaps.all() and not (from_above | from_below).all())
