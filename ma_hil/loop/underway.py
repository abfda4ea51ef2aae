"""What is checked of a row that was taken in motion, before it is logged."""

import numpy as np

from ma_hil.geometry import LIGHT_MM_S, Pose
from ma_hil.motion import MotionModel, Sweep
from ma_hil.platform import Measurement
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS


def on_the_leg(sweep: Sweep, positions_mm: Pose) -> Pose:
    """The nearest point of each antenna's way."""
    way = sweep.end_mm - sweep.start_mm
    share = ((positions_mm - sweep.start_mm) * way).sum(axis=1) / ((way**2).sum(axis=1) + 1e-300)
    return np.asarray(sweep.start_mm + share.clip(0, 1)[:, None] * way)


def judged(
    taken: Measurement, astray_mm: Pose, motion: MotionModel, frequency_hz: float
) -> Measurement:
    """`astray_mm` is how far the reported positions lie off the leg."""
    allowed_mm, std_mm = POSITION_WAVELENGTHS * LIGHT_MM_S / frequency_hz, taken.position_std_mm
    sure = std_mm is None or 3 * np.hypot(*std_mm.T).max() <= allowed_mm
    if not sure or abs(astray_mm).max() > allowed_mm + 2 * motion.step_mm + motion.backlash_mm:
        taken = taken.flagged("position_uncertain")
    # Only a look could tell a fade from a dead transmitter, and a sweep cannot stop for one.
    return taken.flagged("unconfirmed") if taken.silent and not taken.flags else taken
