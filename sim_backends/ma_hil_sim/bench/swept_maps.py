"""How much quicker the reference rig maps its region in motion, and how well."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ma_hil import run_scan
from ma_hil.campaign.dataset import on_grid
from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.geometry import Floats
from ma_hil.platform import PhaseReference
from ma_hil_sim.bench.studies import Case
from ma_hil_sim.bench.trial import platform_for
from ma_hil_sim.platform import SimulatedPlatform

NAME, DRAWS = "swept-maps", 200
_SNR_DB = 30
_TOGETHER = 40  # draws go as the users of one scan, since its way does not depend on the channel
_COLUMNS = "scan, rig time (s), times faster, error (dB), worst draw (dB), error over stated"


class Scan(NamedTuple):
    label: str
    step: str
    in_motion: bool = True
    phase: PhaseReference = "absolute"


SCANS = (
    Scan("at rest, 0.1 wavelength", "0.1wl", in_motion=False),
    Scan("in motion, 0.1 wavelength", "0.1wl"),
    Scan("in motion, 0.25 wavelength", "0.25wl"),
    Scan("in motion, 0.5 wavelength", "0.5wl"),
    Scan("magnitudes only, 0.2 wavelength", "0.2wl", phase="none"),
    Scan("magnitudes only, 0.25 wavelength", "0.25wl", phase="none"),
)


class Mapped(NamedTuple):
    """Mean squares over the map, for each draw. The field's mean power is 1."""

    rig_time_s: float
    error: Floats  # of the channel or, with magnitudes only, of the power
    over_stated: Floats  # of the error over its stated standard error


def mapped(scan: Scan, seeds: range) -> Mapped:
    """On the grid of a tenth of a wavelength."""
    rig = _rig(seeds, scan.phase)
    campaign = run_scan(rig, scan.step, in_motion=scan.in_motion)
    grid, noise = on_grid(campaign)._asdict(), 10 ** (-_SNR_DB / 10)
    assert isinstance(rig.channel, PlaneWaves)
    truth = rig.channel.on_grid(grid["x_mm"], grid["y_mm"], rig.geometry.frequency_hz).T
    name, wanted = ("power", abs(truth) ** 2) if scan.phase == "none" else ("channel", truth)
    error = abs(grid[name].reshape(truth.shape) - wanted) ** 2
    stated = grid[f"{name}_std"].reshape(truth.shape) ** 2 if scan.in_motion else noise
    return Mapped(rig.clock_s(), error.mean(axis=1), (error / stated).mean(axis=1))


def _rig(seeds: range, phase: PhaseReference) -> SimulatedPlatform:
    rigs = [platform_for(Case(antennas=1), seed) for seed in seeds]
    names, geometry = ("along_x", "along_y", "gain"), rigs[0].geometry
    along_x, along_y, gain = (np.vstack([getattr(r.channel, name) for r in rigs]) for name in names)
    waves = PlaneWaves(along_x, along_y, gain)
    x, y = np.linspace(geometry.low_mm[0], geometry.high_mm[0], 41).T
    power = (abs(waves.on_grid(x, y, geometry.frequency_hz)) ** 2).mean(axis=0)
    waves = replace(waves, gain=waves.gain / np.sqrt(power)[:, None])
    noise = len(seeds) * 10 ** (-_SNR_DB / 10)  # an estimate averages as many pilots
    return SimulatedPlatform(
        waves, geometry, noise, seeds[0], phase_reference=phase, pilots=len(seeds)
    )


def write(folder: Path, seeds: range) -> str:
    """Write the CSV file, and return its table as Markdown."""
    table, at_rest_s = [_COLUMNS.split(", ")], 0.0
    for scan in SCANS:
        parts = [mapped(scan, seeds[at : at + _TOGETHER]) for at in range(0, len(seeds), _TOGETHER)]
        seconds, error, over_stated = map(np.hstack, zip(*parts, strict=True))
        at_rest_s = at_rest_s or seconds.mean()
        errors_db = 10 * np.log10([error.mean(), error.max()])
        figures = seconds.mean(), at_rest_s / seconds.mean(), *errors_db
        table.append(
            [scan.label, *(f"{x:.1f}" for x in figures), f"{over_stated.mean() ** 0.5:.2f}"]
        )
    with (folder / f"{NAME}.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(table)
    title = f"A map of 4 x 4 wavelengths by one antenna, {_SNR_DB} dB SNR, {len(seeds)} draws"
    table.insert(1, ["---"] * len(table[0]))
    return "\n".join([title, "", *(f"| {' | '.join(line)} |" for line in table)])
