"""The object that `--json` prints for a comparison."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ma_hil.campaign.comparison import results
from ma_hil.campaign.comparison.changes import changes
from ma_hil.campaign.comparison.folder import Trial, finished, unfinished
from ma_hil.campaign.record import Record
from ma_hil.campaign.sources import COMPUTED, SIMULATED
from ma_hil.campaign.summary import warnings
from ma_hil.rig.model import RunTable

_EARLIER_ESTIMATOR = (
    "an earlier version computed these rates, and counted the estimation noise as signal. "
    "`ma-hil show` on a search's own campaign gives its corrected levels"
)


def labels_of(head: Record) -> list[str]:
    return [entry["label"] for entry in head.metadata["plan"]["entries"]]


def summarize_comparison(head: Record) -> dict[str, Any]:
    about, trials, labels = head.metadata, finished(head), labels_of(head)
    plan, counted = about["plan"], results.verified(trials)
    run = RunTable(**plan["entries"][0]["run"])
    pairs = results.differences(counted, labels)
    winner, verdict = results.verdict(pairs, len(counted))
    expected = about.get("expected")
    scant = expected["scant"] if expected else results.scant(trials, labels)
    verdict += "; but with so few measurements this says little" * bool(scant)
    baseline = {
        key: results.estimate(results.baselines(counted, labels, key))
        for key in ("sum_rate", "power_db")
    }
    # A simulator has repeated exactly what was cut off, so that is of no more account.
    cut = (0, 0) if head.status == "complete" and head.source in COMPUTED else unfinished(head)
    summary = {
        "file": head.path and str(head.path.parent),
        "kind": "compare",
        "status": head.status,
        "name": (about.get("rig") or {}).get("name", ""),
        "source": head.source,
        "simulated": head.source in SIMULATED,
        "interpolated": head.interpolated,
        "optimizers": labels,
        "objective": run.objective,
        "seed": plan["seed"],
        "rooms": about["rooms"],
        "budget": run.planned,
        "time_budget_s": run.time_budget_s,
        "verify": run.verify,
        "frequency_hz": about["geometry"]["frequency_hz"],
        "antennas": head.power.shape[1],
        "users": head.power.shape[2],
        "power_unit": about["power_unit"],
        "positions_mm": results.best_pose(trials[-1]) if trials else about["start_mm"],
        "planned_trials": plan["trials"],
        "trials": len(trials),
        "counted_trials": len(counted),
        "measurements": int(results.column(trials, labels, "measurements").sum()),
        "unfinished_trials": cut[0],
        "unfinished_measurements": cut[1],
        "rig_time_s": round(sum(trial["rig_time_s"] for trial in trials), 6),
        "winner": winner,
        "verdict": verdict,
        "baseline": {
            "positions_mm": about["baseline_mm"],
            "undetected": results.undetected(counted, labels, "baseline_detected"),
            **baseline,
        },
        "means": results.means(counted, labels),
        "differences": pairs,
        "changes": changes(trials, about["rooms"] == "one"),
        "warnings": warnings(head) + _of_the_plan(about, scant) + _warnings(trials),
        "format_version": head.format_version,
        "versions": about["versions"],
    }
    if expected:
        summary |= {"dry_run": True, "expected_duration_s": expected["rig_time_s"]}
        summary |= {"measurements": expected["measurements"]}
    return summary


def _of_the_plan(about: dict[str, Any], scant: dict[str, float]) -> list[str]:
    found = []
    if scant:
        each = ", ".join(f"{count:.2g} for {label}" for label, count in scant.items())
        found.append(f"a search has hardly any measurements ({each}); give a larger budget")
    if shift_mm := about.get("baseline_shift_mm"):
        found.append(f"the centre is off the map, so the baseline stands {shift_mm:.3g} mm from it")
    return found


def _warnings(trials: Sequence[Trial]) -> list[str]:
    """Each text once, with the trials that it is true of."""
    where: dict[str, dict[int, None]] = defaultdict(dict)
    for trial in trials:
        for search in trial["searches"]:
            label, texts = search["optimizer"], []
            if "detected" not in search:
                texts.append(_EARLIER_ESTIMATOR)
            if search["sum_rate"] is None:
                texts.append(f"left out, as the final pose of {label} has no good measurement")
            elif search["baseline_sum_rate"] is None:
                texts.append("the baseline has no good measurement, so drift is not taken off")
            for text in texts + [f"{label}: {text}" for text in search["warnings"]]:
                where[text][trial["trial"]] = None
    return [f"{_trials_named(list(numbers))}: {text}" for text, numbers in where.items()]


def _trials_named(numbers: list[int]) -> str:
    if len(numbers) > 5:
        return f"{len(numbers)} trials"
    return f"trial{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
