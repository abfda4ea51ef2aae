"""The verified gain of a summary, as lines for people."""

from typing import Any

from ma_hil.files.caps import MAX_REPEATS
from ma_hil.files.units import plus_minus

Interval = list[float | None] | None
_BELOW = '"Below" gives the upper end of the 95% interval.'


def gain_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    gain = summary["gain"]
    lines = [
        ("Power gain", _power_gain(gain, summary["power_unit"])),
        ("Rate gain", _rate_gain(gain)),
    ]
    if summary["users"] > 1:
        final = gain["final"]
        users = zip(final["sinr_db"], final["sinr_interval_db"], strict=True)
        texts = [_decibel_text(value, interval, 1) for value, interval in users]
        lines.append(("Final SINR", ", ".join(texts) + " dB"))
    return lines + [("Note", text) for text in _notes(summary)]


def _decibel_text(value: float, interval: Interval, digits: int = 2) -> str:
    """A level, or its upper limit if it cannot be told from noise."""
    if interval and interval[0] is None:
        return f"below {interval[1]:.{digits}f}"
    return f"{value:.{digits}f}"


def rate_text(value: float, interval: Interval) -> str:
    """A rate, or its upper limit if it cannot be told from 0."""
    if interval and interval[0] == 0 and interval[1]:
        return f"below {interval[1]:.2f}"
    return f"{value:.2f}"


def power_change_text(value: float, interval: Interval) -> str:
    """A difference of two levels. If one is only an upper limit, the difference is a limit too."""
    match interval:
        case [None, None]:
            return "unknown"
        case [low, None]:
            return f"at least {low:+.2f} dB"
        case [None, high]:
            return f"at most {high:+.2f} dB"
    return f"{value:+z.2f} dB"


def _power_gain(gain: dict[str, Any], unit: str) -> str:
    start, final = (
        _decibel_text(gain[pose]["power_db"], gain[pose]["power_interval_db"])
        for pose in ("start", "final")
    )
    levels = f"({_from_to(start, final)} {unit})"
    interval = gain["power_interval_db"]
    if interval and None in interval:
        return f"{power_change_text(gain['power_db'], interval)} {levels}"
    return _with_error(gain["power_db"], gain["power_error_db"], interval, f"dB {levels}")


def _rate_gain(gain: dict[str, Any]) -> str:
    start, final = (
        rate_text(gain[pose]["sum_rate"], gain[pose]["sum_rate_interval"])
        for pose in ("start", "final")
    )
    rest = f"bit/s/Hz ({_from_to(start, final)})"
    interval = gain["sum_rate_interval"]
    if interval and not (gain["start"]["detected"] or gain["final"]["detected"]):
        return f"between {interval[0]:+.2f} and {interval[1]:+.2f} {rest}"
    return _with_error(gain["sum_rate"], gain["sum_rate_error"], interval, rest)


def _from_to(start: str, final: str) -> str:
    if "below" in start + final:  # "below 1 to below 2" would read like one range
        return f"start {start}, final {final}"
    return f"{start} to {final}"


def _with_error(value: float, error: float | None, interval: Interval, rest: str) -> str:
    text = f"{value:+z.2f}{plus_minus(error)} {rest}"
    if interval and plus_minus(error):
        text += f", with its standard error; 95% interval {interval[0]:+.2f} to {interval[1]:+.2f}"
    return text


def _notes(summary: dict[str, Any]) -> list[str]:
    gain = summary["gain"]
    start, final = gain["start"], gain["final"]
    notes = []
    if start["detected"] != final["detected"]:
        where = "the start" if final["detected"] else "the final positions"
        notes.append(f"The signal at {where} cannot be told from noise. {_BELOW}")
    elif not final["detected"]:
        notes.append(
            "The signal cannot be told from noise, at the start or at the final positions. First "
            f"check that the transmitter is on, or raise its power. {_BELOW}"
        )
        if not plus_minus(gain["sum_rate_error"]):  # every value was 0
            return notes
    if start["may_include_noise"] or final["may_include_noise"]:
        notes.append(
            "The repeats scatter more than the rig's estimate_variance explains. If noise is the "
            "cause, it was counted as signal, and the levels are too high. State the variance of "
            "the noise as estimate_variance in each Measurement."
        )
    if not gain["significant"]:
        notes.append(_not_significant(gain))
    if gain["significant"] and gain["sum_rate"] < 0 and not summary.get("better_mm"):
        notes.append("The result is worse than the start. Try more budget or another optimizer.")
    return notes


def _not_significant(gain: dict[str, Any]) -> str:
    if gain["sum_rate_error"] is None:
        return "One measurement gives no error on this rig. Use --verify 5 to test the gain."
    if not plus_minus(gain["sum_rate_error"]):
        return "The result is no better than the start. Try more budget or another optimizer."
    repeats = gain["repeats_needed"]
    if repeats is None or repeats > MAX_REPEATS:
        return (
            f"The gain is not significant. Even {MAX_REPEATS} repeats would probably not show a "
            "gain as small as the measured one."
        )
    return (
        f"The gain is not significant. About {repeats} repeats (--verify {repeats}) would settle "
        "whether a gain of the measured size is real."
    )
