"""Where an imported campaign came from, and what was understood of that source."""

import time
from typing import Any

import numpy as np

from ma_hil.files.maps import Map
from ma_hil.files.sheets.contents import listing
from ma_hil.files.sheets.groups import codes_of
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Floats


def understood(sheet: Sheet, samples: Map) -> dict[str, Any]:
    """A campaign's `imported`."""
    band = np.unique(samples.frequency_hz) if samples.band_hz is None else samples.band_hz
    x, y = samples.points_mm.round(6).T
    columns = [*sheet.columns, sheet.contents.band]
    in_memory = sheet.contents.in_memory
    return {
        "path": str(sheet.path if in_memory else sheet.path.absolute()),
        "modified_s": time.time() if in_memory else sheet.path.stat().st_mtime,
        "format": sheet.contents.kind,
        "columns": [[c.name, sheet.used[c]] for c in columns if c and sheet.used.get(c)],
        "plane": samples.plane,
        "level_mm": samples.level_mm,
        "positions": int(codes_of(x, y).max()) + 1,
        "axes": [_axis(x), _axis(y)],
        "samples": len(samples.power),
        "repeats": len(samples.power) - int(samples.places.max()) - 1,
        "users": samples.users,
        "frequencies": len(band),
        "frequencies_hz": (band if len(band) <= 6 else band[[0, -1]]).tolist(),
        "phase": samples.channel is not None,
        "strongest": _strongest(samples),
        "notes": sheet.told(),
    }


def _axis(along: Floats) -> dict[str, Any]:
    values = np.unique(along) + 0.0
    steps = np.diff(values)
    even = len(steps) and np.allclose(steps, steps.mean(), rtol=0.02)
    return {
        "points": len(values),
        "range_mm": values[[0, -1]].tolist(),
        "step_mm": float(steps.mean()) if even else None,
    }


def _strongest(samples: Map) -> dict[str, Any]:
    if samples.traces is None or samples.band_hz is None:
        row = int(np.where(samples.good, np.nan_to_num(samples.power), -1).argmax())
        hertz, power = samples.frequency_hz[row], samples.power[row]
        value = None if samples.channel is None else samples.channel[row]
    else:
        sizes = np.nan_to_num(np.abs(samples.traces), copy=False, nan=-1)
        sizes[~samples.good] = -1
        row, point = divmod(int(sizes.argmax()), sizes.shape[1])
        hertz, power = samples.band_hz[point], sizes[row, point] ** 2
        value = None if samples.channel is None else samples.traces[row, point]
    return {
        "position_mm": samples.points_mm[row].tolist(),
        "power_db": float(10 * np.log10(max(power, 1e-300))),
        "phase_deg": None if value is None else float(np.degrees(np.angle(value))),
        "frequency_hz": float(hertz),
        "user": samples.users[samples.user[row]],
    }


def _role(name: str, role: str) -> str:
    if role[0] in "=<>":
        return f"{name} {role}"
    return role if role.split()[0] == name.lower() else f"{name} as {role}"


def in_words(found: dict[str, Any], unit: str) -> list[tuple[str, str]]:
    """Labelled lines for people."""
    plane, top, count = found["plane"], found["strongest"], found["frequencies"]
    columns = (_role(name, role) for name, role in found["columns"])
    (across, down), level = (axis["points"] for axis in found["axes"]), found["level_mm"]
    grid = f"{found['positions']:,} positions"
    if across * down <= 8 * found["positions"]:
        grid = f"{across} x {down}" + f", of which {grid}" * (across * down > found["positions"])
    for name, axis in zip(plane, found["axes"], strict=True):
        low, high = axis["range_mm"]
        grid += f"; {name} {low:.6g}" + f" to {high:.6g}" * (high > low) + " mm"
        grid += f" in steps of {axis['step_mm']:.6g}" if axis["step_mm"] else ""
    third = next(axis for axis in "xyz" if axis not in plane)
    hertz = [format_frequency(each) for each in found["frequencies_hz"]]
    peak = f"{top['power_db']:.2f} {unit}"
    peak += "" if top["phase_deg"] is None else f", phase {top['phase_deg']:.1f} degrees,"
    peak += " at {} = {:.6g}, {} = {:.6g} mm".format(
        *(each for pair in zip(plane, top["position_mm"], strict=True) for each in pair)
    )
    peak += f", {format_frequency(top['frequency_hz'])}" * (count > 1)
    several = len(found["users"]) > 1
    samples = f"{found['samples']:,}, {'with' if found['phase'] else 'without'} phase"
    return [
        ("Imported", f"{found['path']} ({found['format']})"),
        ("Columns", "; ".join(columns)),
        ("Plane", plane + ("" if level is None else f", at {third} = {level:.6g} mm")),
        ("Grid", grid),
        ("Frequencies", ", ".join(hertz) if count <= 6 else f"{count:,}, {' to '.join(hertz)}"),
        *[("Users", listing(found["users"], 12))] * (found["users"] != ["1"]),
        ("Samples", samples + f"; {found['repeats']:,} are repeats" * bool(found["repeats"])),
        ("Strongest", peak + f", user {top['user']}" * several),
        *(("Note", note) for note in found["notes"]),
    ]
