"""A comparison's summary, for people."""

from collections.abc import Sequence
from typing import Any

from ma_hil.campaign.sources import COMPUTED, source_in_words
from ma_hil.campaign.summary import labelled
from ma_hil.files.text import printable
from ma_hil.files.units import format_duration, format_frequency, plus_minus

Lines = list[tuple[str, str]]
Table = list[list[str]]  # the header first
_MOST_LINES = 5  # of changes, and of warnings
# A level that cannot be told from noise enters a mean with a value that is rather too high. That
# matters for a mean of decibels sooner than for a mean of rates, which are near 0 there anyway.
_FEW = 0.25
_MOSTLY = 0.75
_ROOMS = {
    "new": "a new simulated room for each trial",
    "copies": "a copy of the same room for each trial",
    "one": "one room for all trials",
}


def as_text(s: dict[str, Any]) -> str:
    if s.get("dry_run"):
        lines = [line for line in setting(s) if line[0] in ("Rig", "Rooms", "Budget")]
        left = s["planned_trials"] - s["trials"]
        return labelled(
            [
                ("Dry run", "nothing was moved, measured or written"),
                *lines,
                ("Trials", f"{left} to do, each with {', '.join(s['optimizers'])}"),
                ("Measurements", f"about {s['measurements']} in the searches"),
                ("Expected time", format_duration(s["expected_duration_s"])),
                *(("Warning", text) for text in s["warnings"]),
            ]
        )
    tables = [means(s), differences(s)] if s["counted_trials"] else []
    ending = [*remarks(s, _MOST_LINES), ("Verdict", verdict(s))]
    ending += [("Campaigns", s["file"])] * bool(s["file"])
    return "\n\n".join([labelled(setting(s)), *map(_aligned, tables), labelled(ending)])


def verdict(s: dict[str, Any]) -> str:
    return str(s["verdict"] + " (so far)" * (s["status"] != "complete"))


def setting(s: dict[str, Any]) -> Lines:
    size = (
        f"{s['antennas']} antenna(s), {s['users']} user(s), {format_frequency(s['frequency_hz'])}"
    )
    budgets = [f"{s['budget']} measurements"] * bool(s["budget"])
    budgets += [format_duration(s["time_budget_s"])] if s["time_budget_s"] else []
    what = "the rate" if s["users"] == 1 else "the users' sum rate behind an MMSE combiner"
    what += ", as a mean over the band" * (s["objective"] == "band")
    count = f"{s['measurements']} in the searches"
    if s["unfinished_trials"]:
        count += f", and {s['unfinished_measurements']} in {s['unfinished_trials']} trial(s) that "
        count += "are under way or " * (s["status"] == "running") + "were cut off"
    done = f"{s['trials']} of {s['planned_trials']} trials"
    return [
        ("Status", f"{s['status']}: comparison, {done}, seed {s['seed']}"),
        ("Rig", "; ".join(filter(None, [s["name"], size]))),
        ("Source", source_in_words(s["source"], s["interpolated"])),
        ("Rooms", _ROOMS[s["rooms"]]),
        ("Budget", f"{' or '.join(budgets)} for each search, from the trial's random start"),
        ("Objective", f"{what}, measured afresh; a gain is over the fixed array"),
        ("Measurements", count),
        ("Rig time", format_duration(s["rig_time_s"]) + " (simulated)" * (s["source"] in COMPUTED)),
    ]


def means(s: dict[str, Any]) -> Table:
    header = ["Mean +/- 95%", "gain (bit/s/Hz)", "rate (bit/s/Hz)", f"power ({s['power_unit']})"]
    rows = [
        [
            each["optimizer"],
            _estimate(each["gain"], "+"),
            *_levels(each),
            f"{each['measurements']['mean']:.0f}",
            format_duration(each["search_time_s"]["mean"]),
        ]
        for each in s["means"]
    ]
    levels = _levels(s["baseline"])
    return [[*header, "measured", "time"], *rows, ["(baseline)", "", *levels, "", ""]]


def differences(s: dict[str, Any]) -> Table:
    rows = [
        [
            f"{pair['first']} over {pair['second']}",
            _estimate(pair, "+"),
            f"{pair['wins']}/{pair['ties']}/{pair['losses']}",
            _chance(pair["p_value"]),
            "yes" if pair["significant"] else "no",
        ]
        for pair in s["differences"]
    ]
    header = ["Paired difference +/- 95%", "bit/s/Hz", "won/tied/lost", "p", "significant"]
    header[3] += f" (for {len(rows)} pairs)" * (len(rows) > 1)
    return [header, *rows]


def remarks(s: dict[str, Any], most: int) -> Lines:
    lines: Lines = []
    if any(each["undetected"] for each in [*s["means"], s["baseline"]]):
        lines.append(("Note", _undetected(s)))
    for label, texts in ("Change", [c["text"] for c in s["changes"]]), ("Warning", s["warnings"]):
        lines += [(label, text) for text in texts[:most]]
        lines += [(label, f"and {len(texts) - most} more, which --json lists")] * (
            len(texts) > most
        )
    return lines


def _levels(found: dict[str, Any]) -> list[str]:
    """The mean rate and power. Levels that are lost in the noise make a mean an upper limit."""
    rate = _upper_limit if found["undetected"] > _MOSTLY else _estimate
    power = _upper_limit if found["undetected"] > _FEW else _estimate
    return [rate(found["sum_rate"]), power(found["power_db"])]


def _upper_limit(found: dict[str, Any]) -> str:
    return f"below {_estimate(found)}"


def _undetected(summary: dict[str, Any]) -> str:
    shares = {each["optimizer"]: each["undetected"] for each in summary["means"]}
    shares["the baseline"] = summary["baseline"]["undetected"]
    listed = ", ".join(f"{share:.0%} for {name}" for name, share in shares.items() if share)
    return (
        f"Some verified levels cannot be told from noise ({listed}). "
        "More transmit power or a larger --verify would resolve them."
    )


def _estimate(found: dict[str, Any], sign: str = "") -> str:
    mean, half = found["mean"], found["interval"]
    if mean is None:
        return "unknown"
    if half is None or half < 1e-9:
        return f"{mean:{sign}z.2f}" + " each time" * (half is not None)
    return f"{mean:{sign}z.2f}{plus_minus(half)}"


def _chance(p: float | None) -> str:
    return "too few trials" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}"


def _aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(printable("  ".join(map(str.ljust, row, widths)).rstrip()) for row in table)
