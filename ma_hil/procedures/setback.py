"""Whether a search ended worse than it began."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.change import change
from ma_hil.channel.levels.pose import Gain
from ma_hil.files.units import pose_text
from ma_hil.geometry import Floats, Pose
from ma_hil.loop.observation import Observation
from ma_hil.platform import PhaseReference
from ma_hil.procedures.verification import verified_level

ENDED_WORSE = "the search ended worse than it began"


def setback(
    rows: Sequence[Observation], start: Pose, final: Pose, near_mm: float, phase: PhaseReference
) -> str | None:
    """In words, by the fresh measurements of both poses or, without those, by the search's own."""
    if np.abs(start - final).max() <= near_mm:
        return None
    before, after = ([s for s in rows if s.good and s.purpose == p] for p in ("start", "final"))
    remark = ""
    if not (before and after):
        places = np.array([seen.commanded_mm for seen in rows]).reshape(-1, *start.shape)
        before, after = (
            [rows[row] for row in _nearest(places, pose, near_mm)] for pose in (start, final)
        )
        remark = ", by its own measurements nearest to both poses"
        # One pair of noisy samples must differ clearly.
        if not (
            before and after and change(before[0].measurement, after[-1].measurement, False).moved
        ):
            return None
    gain = Gain(verified_level(before, phase), verified_level(after, phase))
    if gain.sum_rate.value >= 0 or not gain.start.detected:
        return None
    if before[0].over_band:
        remark = " over the band" + remark
    if gain.sum_rate.error is not None and not gain.sum_rate.excludes_zero:
        remark += ", though that is within the noise"
    now = f"at {gain.final.sum_rate.value:.2f}"
    if not gain.final.detected:
        now = "with a signal that cannot be told from noise,"
    return (
        f"{ENDED_WORSE}, {now} against {gain.start.sum_rate.value:.2f} "
        f"bit/s/Hz{remark}. The better pose is `better_mm`; to go back with a rig file: "
        f'ma-hil move RIG --to "{pose_text(start)}"'
    )


def _nearest(places: Floats, pose: Pose, near_mm: float) -> list[int]:
    away = np.abs(places - pose).max(axis=(1, 2))
    return [int(row) for row in np.flatnonzero(away <= away.min(initial=near_mm))]
