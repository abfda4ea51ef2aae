"""Whether a search ended worse than it began."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.change import change
from ma_hil.channel.objectives import rate_of
from ma_hil.files.units import pose_text
from ma_hil.geometry import Floats, Pose
from ma_hil.loop.observation import Observation

ENDED_WORSE = "the search ended worse than it began"


def setback(rows: Sequence[Observation], start: Pose, final: Pose, near_mm: float) -> str | None:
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
    then, now = (
        np.array([rate_of(s.measurement, s.over_band) for s in part]) for part in (before, after)
    )
    if now.mean() >= then.mean():
        return None
    remark = " over the band" * before[0].over_band + remark
    error = np.sqrt(sum(r.var(ddof=1) / len(r) for r in (then, now) if len(r) > 1))
    remark += ", though that is within the noise" if then.mean() - now.mean() < 2 * error else ""
    return (
        f"{ENDED_WORSE}, at {now.mean():.2f} against {then.mean():.2f} "
        f"bit/s/Hz{remark}. The better pose is `better_mm`; to go back with a rig file: "
        f'ma-hil move RIG --to "{pose_text(start)}"'
    )


def _nearest(places: Floats, pose: Pose, near_mm: float) -> list[int]:
    away = np.abs(places - pose).max(axis=(1, 2))
    return [int(row) for row in np.flatnonzero(away <= away.min(initial=near_mm))]
