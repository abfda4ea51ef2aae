"""What a comparison keeps of a trial's campaigns, so that it need not read them again."""

from typing import Any

import numpy as np

from ma_hil.campaign.changes import changes
from ma_hil.campaign.gain import level_at
from ma_hil.campaign.record import Record
from ma_hil.campaign.sources import COMPUTED
from ma_hil.channel.change import rows_named
from ma_hil.procedures.setback import ENDED_WORSE

_NOISE_COUNTED = (
    "the repeats scatter more than the rig's estimate_variance explains, so the levels may "
    "include noise"
)


def is_news(kind: str, text: str) -> bool:
    """A search that ends below its start is a result here, and changes are judged as a whole."""
    return kind == "warning" and not (text.startswith(ENDED_WORSE) or rows_named(text))


def search_result(run: Record, last_move_s: float) -> dict[str, Any]:
    """A level is None if all its rows are flagged."""
    found: dict[str, Any] = {
        "seed": run.metadata["run"]["seed"],
        "measurements": int(run.planned.sum()),
        "search_time_s": round(float(run.rig_time_s[run.planned].max(initial=0)) + last_move_s, 6),
        "travel_mm": float(run.travel_mm[run.planned].max(initial=0)),
        "positions_mm": run.metadata["final_mm"],
        "warnings": [event.text for event in run.events if is_news(event.kind, event.text)],
    }
    for purpose, prefix in ("final", ""), ("drift", "baseline_"), ("start", "start_"):
        rows = run.good & (run.purpose == purpose)
        level = level_at(run, rows) if rows.any() else None
        found[f"{prefix}sum_rate"] = level and level.sum_rate.value
        found[f"{prefix}power_db"] = level and level.power_db.value
        found[f"{prefix}detected"] = level and level.detected
        if level and level.may_include_noise and _NOISE_COUNTED not in found["warnings"]:
            found["warnings"].append(_NOISE_COUNTED)
    if run.good.any() and not run.noise_power[run.good].any():
        found["warnings"].append("noise_power is 0, so the rates say nothing")
    return found


def baseline_check(campaign: Record, since_s: float) -> dict[str, Any] | None:
    """The campaign's measurements of the baseline, as one. None if all are flagged."""
    rows = campaign.good & np.isin(campaign.purpose, ("scan", "drift"))
    if not (count := int(rows.sum())):
        return None
    sizes = np.sqrt(campaign.power[rows].clip(0))
    # Half of an estimate's error lies along it. With one row, only the noise per symbol tells.
    scatter = 2 * sizes.var(axis=0, ddof=1) if count > 1 else campaign.noise_power[rows]
    at_s, channel = float(campaign.rig_time_s[rows][0]), campaign.channel[rows].mean(axis=0)
    if coherent := campaign.coherent(rows) and count > 1:
        scatter = np.maximum(scatter, campaign.channel[rows].var(axis=0, ddof=1))
    spans = ((found["earliest_s"], found["latest_s"]) for found in changes(campaign))
    return {
        "rig_time_s": round(since_s + at_s, 6),
        "alarms": [[round(at_s - each, 6) for each in span] for span in spans],  # so long before
        "channel": np.stack([channel.real, channel.imag], -1).tolist() if coherent else None,
        "time_s": None if campaign.source in COMPUTED else float(campaign.time_s[rows][0]),
        "count": count,
        "power": campaign.power[rows].mean(axis=0).tolist(),
        "usual_power": float(campaign.power[campaign.good].mean()),
        "scatter": float(scatter.mean()),
        "estimate_variance": float(campaign.estimate_variance[rows].mean()),
    }
