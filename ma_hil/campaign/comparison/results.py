"""From finished trials to means, paired differences and a verdict."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ma_hil.campaign.comparison.folder import Trial
from ma_hil.geometry import Floats
from ma_hil.procedures.trials.statistics import FEWEST_TRIALS, TIE, ahead, interval, p_value

_FEWEST_MEASUREMENTS = 5


def column(trials: Sequence[Trial], labels: Sequence[str], key: str) -> Floats:
    """(trials, optimizers), with NaN where there is no good measurement."""
    by_label = [{search["optimizer"]: search.get(key) for search in t["searches"]} for t in trials]
    cells = [[row[label] for label in labels] for row in by_label]
    return np.array(cells, dtype=float).reshape(len(trials), len(labels))


def verified(trials: Sequence[Trial]) -> list[Trial]:
    """Those that count: each optimizer's final pose has a good measurement."""
    return [t for t in trials if all(s["sum_rate"] is not None for s in t["searches"])]


def gains(trials: Sequence[Trial], labels: Sequence[str], key: str = "sum_rate") -> Floats:
    return column(trials, labels, key) - column(trials, labels, f"baseline_{key}")


def baselines(trials: Sequence[Trial], labels: Sequence[str], key: str = "sum_rate") -> Floats:
    """Each trial's mean."""
    levels = np.ma.masked_invalid(column(trials, labels, f"baseline_{key}"))
    return np.asarray(levels.mean(axis=1).filled(np.nan))


def scores(trials: Sequence[Trial], labels: Sequence[str], key: str = "sum_rate") -> Floats:
    """What is paired: the gains or, in a trial that lacks a baseline, the levels themselves."""
    found = gains(trials, labels, key)
    whole = ~np.isnan(found).any(axis=1, keepdims=True)
    return np.where(whole, found, column(trials, labels, key))


def means(trials: Sequence[Trial], labels: Sequence[str]) -> list[dict[str, Any]]:
    columns = {
        "gain": gains(trials, labels),
        "gain_db": gains(trials, labels, "power_db"),
        **{key: column(trials, labels, key) for key in ("sum_rate", "power_db")},
        **{key: column(trials, labels, key) for key in ("measurements", "search_time_s")},
    }
    return [
        {"optimizer": label, "undetected": undetected(trials, [label])}
        | {key: estimate(values[:, n]) for key, values in columns.items()}
        for n, label in enumerate(labels)
    ]


def undetected(trials: Sequence[Trial], labels: Sequence[str], key: str = "detected") -> float:
    """The share of these optimizers' verified levels that cannot be told from noise."""
    searches = [s for trial in trials for s in trial["searches"] if s["optimizer"] in labels]
    known = [search[key] for search in searches if search.get(key) is not None]
    return known.count(False) / max(len(known), 1)


def estimate(values: Floats, among: int = 1) -> dict[str, float | None]:
    """The mean, and half the width of its 95% interval."""
    known = values[~np.isnan(values)]
    return {
        "mean": float(known.mean()) if len(known) else None,
        "interval": _number(interval(known, among)),
    }


def differences(trials: Sequence[Trial], labels: Sequence[str]) -> list[dict[str, Any]]:
    """Each pair, with the higher mean first. Intervals and p values allow for all the pairs."""
    if not trials:
        return []
    rates, levels = scores(trials, labels), scores(trials, labels, "power_db")
    pairs, found = list(combinations(np.argsort(-rates.mean(axis=0), kind="stable"), 2)), []
    for first, second in pairs:
        apart = rates[:, first] - rates[:, second]
        found.append(
            {
                "first": labels[first],
                "second": labels[second],
                **estimate(apart, len(pairs)),
                "mean_db": float((levels[:, first] - levels[:, second]).mean()),
                "p_value": _number(p_value(apart, len(pairs))),
                "significant": bool(ahead(apart, len(pairs))),
                "wins": int((apart > TIE).sum()),
                "ties": int((abs(apart) <= TIE).sum()),
                "losses": int((apart < -TIE).sum()),
            }
        )
    return found


def verdict(pairs: Sequence[dict[str, Any]], trials: int) -> tuple[str | None, str]:
    """The winner, which is significantly ahead of every other; and that in words."""
    if trials < FEWEST_TRIALS:
        return None, f"no significant winner: naming one takes at least {FEWEST_TRIALS} trials"
    leader = pairs[0]["first"]
    level = [pair for pair in pairs if pair["first"] == leader and not pair["significant"]]
    if not level:
        others = "the other" if len(pairs) == 1 else "every other"
        return leader, f"{leader} wins: it is significantly ahead of {others}"
    names = ", ".join(pair["second"] for pair in level)
    if all(pair["ties"] == trials for pair in level):
        return None, f"no significant winner: {leader} ties with {names} in every trial"
    return None, f"no significant winner: {trials} trials cannot tell {leader} from {names}"


def scant(trials: Sequence[Trial], labels: Sequence[str]) -> dict[str, float]:
    """The mean count of each optimizer that hardly measured. The fixed array is meant not to."""
    counts = column(trials, labels, "measurements").sum(axis=0) / max(len(trials), 1)
    return {
        label: float(count)
        for label, count in zip(labels, counts, strict=True)
        if trials and count < _FEWEST_MEASUREMENTS and label.split("-")[0] != "fixed"
    }


def best_pose(trial: Trial) -> list[list[float]]:
    """The final pose with the highest verified rate."""
    best = max(trial["searches"], key=lambda search: search["sum_rate"] or 0.0)
    pose: list[list[float]] = best["positions_mm"]
    return pose


def _number(value: float) -> float | None:
    return None if math.isnan(value) else value
