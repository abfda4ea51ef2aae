"""What is checked of a row that was taken in motion, before it is logged."""

from collections.abc import Sequence

import numpy as np

from ma_hil.errors import DeviceError
from ma_hil.files.units import pose_text
from ma_hil.geometry import LIGHT_MM_S, Pose
from ma_hil.loop.doubts import unconfirmed
from ma_hil.loop.observation import Observation
from ma_hil.motion import MotionModel, Sweep
from ma_hil.platform import Measurement
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS

_FAR_MM = 20.0


def on_the_leg(sweep: Sweep, positions_mm: Pose) -> Pose:
    """The nearest point of each antenna's way."""
    way = sweep.end_mm - sweep.start_mm
    share = ((positions_mm - sweep.start_mm) * way).sum(axis=1) / ((way**2).sum(axis=1) + 1e-300)
    return np.asarray(sweep.start_mm + share.clip(0, 1)[:, None] * way)


def judged(
    taken: Measurement, positions_mm: Pose, aim_mm: Pose, motion: MotionModel, frequency_hz: float
) -> Measurement:
    """`aim_mm` is on the leg. Positions far from that are not where the guard has looked."""
    astray_mm, slack_mm = abs(positions_mm - aim_mm).max(), 2 * motion.step_mm + motion.backlash_mm
    if astray_mm > _FAR_MM + slack_mm:
        raise DeviceError(
            f"a sweep tells the positions {pose_text(positions_mm)}, which are {astray_mm:.3g} mm "
            "off its way. Are they in mm, and in the rig's frame?"
        )
    allowed_mm, std_mm = POSITION_WAVELENGTHS * LIGHT_MM_S / frequency_hz, taken.position_std_mm
    sure = std_mm is None or 3 * np.hypot(*std_mm.T).max() <= allowed_mm
    if not sure or astray_mm > allowed_mm + slack_mm:
        taken = taken.flagged("position_uncertain")
    return unconfirmed(taken)


def stuck(sweep: Sweep, rows: Sequence[Observation], frequency_hz: float) -> bool:
    """Whether the rows all tell one place, as from a stage that reports only its target."""
    length_mm = abs(sweep.end_mm - sweep.start_mm).max()
    if len(rows) < 5 or length_mm < 10 * POSITION_WAVELENGTHS * LIGHT_MM_S / frequency_hz:
        return False
    return bool(np.ptp([seen.positions_mm for seen in rows], axis=0).max() < length_mm / 1000)
