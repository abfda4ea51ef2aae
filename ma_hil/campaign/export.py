"""Write a campaign as tidy CSV, a MATLAB file or numpy arrays."""

import csv
import io
import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.campaign.reader import Campaign
from ma_hil.campaign.schema import NUMBERS
from ma_hil.campaign.summary import summarize
from ma_hil.files.writing import new_file, require_new

_ARRAYS = ("commanded_mm", "positions_mm", "power", "channel", "good", *NUMBERS)


def _units(campaign: Campaign) -> dict[str, str]:
    decibels = campaign.metadata["power_unit"]
    linear = {"dBm": "mW", "dBFS": "full scale"}.get(decibels, "uncalibrated")
    powers = dict.fromkeys(("power", "noise_power", "estimate_variance"), f"linear, {linear}")
    return powers | {"channel": f"square root of {linear}", "time_s": "Unix time"}


def describe(campaign: Campaign) -> dict[str, Any]:
    """All that is not an array: the metadata, units, summary and events."""
    return campaign.metadata | {
        "status": campaign.status,
        "units": _units(campaign),
        "summary": summarize(campaign),
        "events": [event._asdict() for event in campaign.events],
    }


def _arrays(campaign: Campaign) -> dict[str, Any]:
    about = describe(campaign)
    return {
        **{name: getattr(campaign, name) for name in _ARRAYS},
        "purpose": campaign.purpose,
        "flags": np.array([" ".join(flags) for flags in campaign.flags], dtype=str),
        **{key: value for key, value in campaign.arrays.items() if key.startswith("predicted")},
        "power_unit": about["power_unit"],
        "phase_reference": about["phase_reference"],
        "metadata_json": json.dumps(about),
    }


def _npz(campaign: Campaign, path: Path) -> list[Path]:
    with new_file(path) as file:
        np.savez(file, **_arrays(campaign))
    return [path]


def _mat(campaign: Campaign, path: Path) -> list[Path]:
    from scipy.io import savemat  # slow to import

    arrays: dict[str, Any] = _arrays(campaign) | {"units": _units(campaign)}
    for name in "purpose", "flags":  # character matrices, with a row even where there is no text
        arrays[name] = (
            np.char.ljust(arrays[name], max(arrays[name].itemsize // 4, 1)) if len(campaign) else ""
        )
    with new_file(path) as file:
        savemat(file, arrays, oned_as="column")
    return [path]


def _csv(campaign: Campaign, path: Path) -> list[Path]:
    """One row per measurement, antenna and user. The metadata goes into a JSON file beside it."""
    about, beside = describe(campaign), path.with_name(f"{path.name}.json")
    require_new(beside)
    name = as_text(about["summary"]["name"])
    with new_file(path) as file, io.TextIOWrapper(file, newline="", encoding="utf-8") as text:
        if not name.isascii():
            text.write("\ufeff")  # Excel needs the mark to read UTF-8
        writer = csv.writer(text)
        writer.writerow(
            "measurement purpose time_utc rig_time_s frequency_hz antenna user commanded_x_mm "
            f"commanded_y_mm x_mm y_mm re im power_{about['power_unit'].lower()} power_linear "
            "noise_power estimate_variance flags phase_reference campaign".split()
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            decibels = 10 * np.log10(campaign.power)
        values = np.stack(
            [campaign.channel.real, campaign.channel.imag, decibels, campaign.power], -1
        )
        places = np.concatenate([campaign.commanded_mm, campaign.positions_mm], axis=2)
        for row in range(len(campaign)):
            moment = datetime.fromtimestamp(campaign.time_s[row], UTC).isoformat(
                timespec="milliseconds"
            )
            before = (
                row + 1,
                campaign.purpose[row],
                moment,
                campaign.rig_time_s[row],
                campaign.frequency_hz[row],
            )
            flags = as_text(" ".join(campaign.flags[row]))
            after = (
                campaign.noise_power[row],
                campaign.estimate_variance[row],
                flags,
                about["phase_reference"],
                name,
            )
            for antenna, (place, users) in enumerate(
                zip(places[row].tolist(), values[row].tolist(), strict=True), 1
            ):
                for user, numbers in enumerate(users, 1):
                    cells = (number if abs(number) < np.inf else "" for number in numbers)
                    writer.writerow([*before, antenna, user, *place, *cells, *after])
    with new_file(beside) as file:
        file.write(json.dumps(about, indent=2).encode())
    return [path, beside]


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    text = " ".join(text.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


FORMATS: dict[str, Callable[[Campaign, Path], list[Path]]] = {"csv": _csv, "mat": _mat, "npz": _npz}
