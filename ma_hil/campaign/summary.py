"""What a campaign found, in numbers and in words."""

import math
import re
from collections import Counter
from operator import itemgetter
from typing import Any

import numpy as np

from ma_hil.campaign import provenance, tracked
from ma_hil.campaign.changes import changes
from ma_hil.campaign.counts import counts
from ma_hil.campaign.gain import verified_gain
from ma_hil.campaign.gain_text import gain_lines
from ma_hil.campaign.record import Record
from ma_hil.campaign.sources import COMPUTED, SIMULATED, source_in_words
from ma_hil.campaign.timeline import Timeline
from ma_hil.channel.band import band_text
from ma_hil.channel.change import Change, change, rows_named
from ma_hil.files.text import printable
from ma_hil.files.units import format_duration, format_frequency

_TALLY = re.compile(r"\d+ of \d+ measurements are flagged|\d+ gap\(s\) in the rows")  # a scan's end
_MOST_CHANGES = 10  # lines
_OBJECTIVES = {
    "carrier": "at the carrier, and so is any gain below",
    "band": "the mean rate over the band; any gain below is a mean over it too",
}
_MORE = {
    "retaken": "taken again",
    "looks": "to settle doubts",
    "lag_measurements": "to calibrate the lag",
    "verification_measurements": "to verify the gain",
}


def summarize(campaign: Record) -> dict[str, Any]:
    """The object that `--json` prints."""
    about, run = campaign.metadata, campaign.metadata["run"]
    is_run, is_track = about["kind"] == "run", about["kind"] == "track"
    last = campaign.positions_mm[-1].tolist() if len(campaign) else about["start_mm"]
    verifying = np.isin(campaign.purpose, ("start", "final"))
    drift, band = drifts(campaign), campaign.trace_frequencies_hz
    return dict(
        {
            "file": campaign.path and str(campaign.path),
            "kind": about["kind"],
            "status": campaign.status,
            "paused": campaign.paused,
            "name": (about.get("rig") or {}).get("name", ""),
            "source": campaign.source,
            "simulated": campaign.source in SIMULATED,
            "interpolated": campaign.interpolated,
            "optimizer": run["optimizer"] if is_run else None,
            "objective": run.get("objective", "carrier") if is_run else None,
            "seed": run["seed"],
            "frequency_hz": about["geometry"]["frequency_hz"],
            "band_hz": None if band is None else band[[0, -1]].tolist(),
            "trace_points": 0 if band is None else len(band),
            "antennas": campaign.power.shape[1],
            "users": campaign.power.shape[2],
            "power_unit": about["power_unit"],
            "positions_mm": about.get("final_mm", last),
            "better_mm": about.get("better_mm"),
            **counts(campaign),
            "lag_measurements": int((campaign.purpose == "lag").sum()),
            "looks": int((campaign.purpose == "look").sum()),
            "verification_measurements": int(verifying.sum()),
            "flags": _flag_counts(campaign),
            "refused_moves": int(campaign.refusals.sum()),
            "moves": int(campaign.moves.max(initial=0)),
            "travel_mm": float(campaign.travel_mm.max(initial=0)),
            "rig_time_s": _rig_time_s(campaign),
            "gain": verified_gain(campaign),
            "largest_drift_db": max((abs(c.power_db) for _, c in drift), default=None),
            "drifted": any(c.moved for _, c in drift),
            "changes": changes(campaign),
            "lags": [event.text for event in campaign.events if event.kind == "lag"],
            "warnings": warnings(campaign),
            "format_version": campaign.format_version,
            "versions": about["versions"],
        }
        | (tracked.achieved(about, campaign.events, Timeline.of(campaign)) if is_track else {})
        | about.get("expected", {})
        | {key: about[key] for key in ("imported",) if key in about}
        | (
            {"dry_run": True, "expected_duration_s": duration_s(campaign)}
            if about.get("dry_run")
            else {}
        )
    )


def _flag_counts(campaign: Record) -> dict[str, int]:
    """Rows that calibrate the lag are left out: their positions are uncertain by design."""
    counts: Counter[str] = Counter()
    for purpose, flags in zip(campaign.purpose, campaign.flags, strict=True):
        if flags and purpose != "lag":
            counts.update(flags)
    return dict(counts)


def duration_s(campaign: Record) -> float:
    """Rig time. In the dry run of a resumption, only what is still to come."""
    if expected := campaign.metadata.get("expected"):  # a long dry run that was only summed up
        return float(expected["rig_time_s"])
    return _rig_time_s(campaign) - float(campaign.metadata.get("earlier_s", 0.0))


def _rig_time_s(campaign: Record) -> float:
    """A search may end with a move, after its last row."""
    return float(campaign.rig_time_s.max(initial=campaign.metadata.get("ended_s", 0.0)))


def warnings(campaign: Record) -> list[str]:
    kinds = {"warning": "", "failed": "failed after {} measurement(s): "}
    told: list[str] = []
    for event in campaign.events:
        if event.kind == "resumed":  # which may have made up for them
            told = [text for text in told if not _TALLY.match(text)]
        elif event.kind in kinds and not (rows_named(event.text) and event.text in told):
            told.append(kinds[event.kind].format(event.measurements) + event.text)
    return [*told, campaign.caution] if campaign.caution else told


def drifts(campaign: Record) -> list[tuple[float, Change]]:
    """Rig time and change since the first, for each return to the reference pose."""
    returns = np.flatnonzero(campaign.good & (campaign.purpose == "drift"))
    seen = [campaign.observation(row) for row in returns.tolist()]
    coherent = campaign.metadata["phase_reference"] == "absolute"
    coherent &= len({each.phase_segment for each in seen}) == 1
    return [(s.rig_time_s, change(seen[0].measurement, s.measurement, coherent)) for s in seen]


def in_words(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines for people."""
    s = summary
    what = f"run with {s['optimizer']}, seed {s['seed']}" if s["kind"] == "run" else s["kind"]
    count = _count_in_words(s)
    for key, why in _MORE.items():
        count += f", and {s[key]} {why}" if s.get(key) else ""
    size = (
        f"{s['antennas']} antenna(s), {s['users']} user(s), {format_frequency(s['frequency_hz'])}"
    )
    if s.get("band_hz"):
        low, high = s["band_hz"]
        size += f"; traces of {band_text(np.linspace(low, high, s['trace_points']))}"
    sweeps = f", {s['sweeps']} of them sweeps" if s.get("sweeps") else ""
    duty = f", in {s['duty']:.0%} of the time" if "duty" in s else ""
    lines = [
        ("Status", f"{'paused' if s.get('paused') else s['status']}: {what}"),
        ("Rig", "; ".join(filter(None, [s["name"], size]))),
        ("Source", source_in_words(s["source"], s.get("interpolated", False))),
        ("Measurements", count),
        ("Motion", f"{s['moves']} moves{sweeps}, {s['travel_mm']:.0f} mm of travel{duty}"),
        ("Rig time", format_duration(s["rig_time_s"]) + " (simulated)" * (s["source"] in COMPUTED)),
        ("Positions", "  ".join(f"({x:.2f}, {y:.2f})" for x, y in s["positions_mm"]) + " mm"),
    ]
    if s.get("dry_run"):
        return [
            ("Dry run", "nothing was moved, measured or written"),
            *(line for line in lines if line[0] in ("Rig", "Measurements", "Motion")),
            ("Expected time", format_duration(s["expected_duration_s"])),
            *(("Warning", text) for text in s["warnings"]),
        ]
    if "imported" in s:
        found = provenance.in_words(s["imported"], s["power_unit"])
        lines = [("Status", "complete: import"), lines[2], *found, lines[3]]
    elif s["kind"] == "scan":
        del lines[-1]  # where it happened to end
    elif s["kind"] == "track":
        lines += tracked.in_words(s)
    if "covered" in s:
        share = math.floor(1000 * s["covered"]) / 10
        gaps = f"{min(share, 99.9):g}% of the rows, with {s['gaps']} gap(s)"
        lines.append(("Covered", gaps if s["gaps"] else "all rows, with no gap"))
    if s.get("band_hz") and s["kind"] == "run":
        lines.append(("Optimized", _OBJECTIVES[s["objective"]]))
    if s["gain"]:
        lines += gain_lines(s)
    if s["flags"]:
        flags = ", ".join(f"{n} {flag}" for flag, n in s["flags"].items())
        good = f"; {s['good']} of {s['planned']} are good now" if s.get("retaken") else ""
        lines.append(("Flagged", flags + good))
    if s["largest_drift_db"] is not None:
        verdict = "" if s["drifted"] else ", which is within the noise or about 1 dB"
        lines.append(("Drift", f"up to {s['largest_drift_db']:.2f} dB{verdict}"))
    lines += [("Lag", text) for text in s.get("lags", ())]
    untold = [each for each in s.get("changes", ()) if each["text"] not in s["warnings"]]
    when = tracked.with_time if s["kind"] == "track" else itemgetter("text")
    lines += [("Change", when(each)) for each in untold[:_MOST_CHANGES]]
    if len(untold) > _MOST_CHANGES:
        lines.append(("Change", f"and {len(untold) - _MOST_CHANGES} more, which --json lists"))
    return lines + [("Warning", text) for text in s["warnings"]]


def _count_in_words(s: dict[str, Any]) -> str:
    count, moving = f"{s['measurements']}", s.get("in_motion", 0)
    if "covered" not in s:
        count += f" of {s['planned']}" if s["planned"] else ""
    elif s.get("dry_run"):
        return f"about {count}, in motion"
    elif s["status"] != "complete":
        count += f" of about {s['planned']}"
    if moving:
        count += f", {'all' if moving == s['measurements'] else moving} in motion"
    return count


def as_lines(summary: dict[str, Any]) -> str:
    lines = in_words(summary) + [("Campaign", summary["file"])] * bool(summary["file"])
    return labelled(lines)


def labelled(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<14}{printable(text)}" for label, text in lines)
