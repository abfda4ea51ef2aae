"""In words, what keeps campaigns from being compared like for like."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ma_hil.campaign.counts import planned_count, time_budget_s
from ma_hil.campaign.record import Record
from ma_hil.files.units import format_frequency
from ma_hil.report.samples import start_of

# Of a rig file: what says nothing of the measurements, and what is told apart from the rig.
_IGNORED = ("run.", "track.", "publish", "virtual_ports", "name", "notes", "geometry.")
_ADDRESSES = (".port", ".uri", ".address", ".resource", ".name", "key", "timeout_s")


def conditions(campaigns: dict[str, Record]) -> list[str]:
    """What makes their levels differ, whatever the methods."""
    rigs = [_rig(campaign) for campaign in campaigns.values()]
    shared = [key for key in rigs[0] if all(key in rig for rig in rigs)]
    keys = [key for key in shared if any(rig[key] != rigs[0][key] for rig in rigs)]
    more = f" and {len(keys) - 6} more" * (len(keys) > 6)
    return [
        *[f"The rigs differ: {', '.join(keys[:6])}{more}."] * bool(keys),
        *_differing("frequencies", campaigns, _frequencies),
        *_differing(
            "objectives", campaigns, lambda c: "the band" if c.over_band else "the carrier"
        ),
    ]


def handicaps(runs: dict[str, Record]) -> list[str]:
    """What leaves their levels comparable, but may have helped one of them."""
    told = "The starts differ, so compare the final levels, and not the gains."
    return [told] * starts_differ(list(runs.values())) + _differing("budgets", runs, _budget)


def starts_differ(runs: Sequence[Record]) -> bool:
    first, *others = map(start_of, runs)
    near_mm = runs[0].geometry.wavelength_mm / 100
    return any(
        start.shape != first.shape or np.hypot(*(start - first).T).max() > near_mm
        for start in others
    )


def flat(value: Any, key: str = "") -> Iterator[tuple[str, object]]:
    """Nested settings, with dotted keys."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from flat(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and any(isinstance(inner, dict) for inner in value):
        for number, inner in enumerate(value, 1):
            yield from flat(inner, f"{key}[{number}]")
    else:
        yield key, value


def _differing(what: str, campaigns: dict[str, Record], tell: Callable[[Record], str]) -> list[str]:
    told = {name: tell(campaign) for name, campaign in campaigns.items()}
    listed = "; ".join(f"{text} in {name}" for name, text in told.items())
    return [f"The {what} differ: {listed}."] * (len(set(told.values())) > 1)


def _frequencies(campaign: Record) -> str:
    present = np.unique(campaign.frequency_hz).tolist() or [campaign.geometry.frequency_hz]
    if len(present) > 4:
        return (
            f"{len(present)} from {format_frequency(present[0])} to {format_frequency(present[-1])}"
        )
    return ", ".join(map(format_frequency, present))


def _budget(run: Record) -> str:
    count, seconds = planned_count(run), time_budget_s(run)
    return " or ".join(
        [f"{count} measurements"] * bool(count) + [f"{seconds or 0:g} s"] * bool(seconds)
    )


def _rig(campaign: Record) -> dict[str, object]:
    about, settings = campaign.metadata, campaign.metadata.get("settings") or {}
    found: dict[str, object] = {"source": campaign.source, "power unit": about["power_unit"]}
    found |= {"users": campaign.power.shape[2] if len(campaign) else about.get("users")}
    if about["kind"] != "scan":  # a scan's map does not depend on who took it
        found |= {"antennas": campaign.power.shape[1]}
        found |= {key: value for key, value in about["geometry"].items() if key != "frequency_hz"}
    found |= {"room": settings.get("channel")}  # on a simulator, the seed draws it
    if isinstance(analyser := settings.get("analyser"), dict):
        found |= {f"analyser.{key}": analyser.get(key) for key in ("power_dbm", "if_bandwidth_hz")}
    return found | {
        key: value
        for key, value in flat(about.get("rig") or {})
        if not (key.startswith(_IGNORED) or key.endswith(_ADDRESSES))
    }
