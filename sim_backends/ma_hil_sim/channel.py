"""The paths of a simulated channel: drawn as in the paper, or read from a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ma_hil.channel.objectives import complex_normal
from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_PATHS, MAX_USERS
from ma_hil.files.lists import PATH_COLUMNS, paths_of
from ma_hil.files.reading import read_sheet, warn_of
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.geometry import Floats
from ma_hil.rig.model import SimulatorTable
from ma_hil_sim.room import Room

_POINTS = 201


def band_for(table: SimulatorTable) -> Floats | None:
    return table.band_hz and np.linspace(*table.band_hz, table.points or _POINTS)


def channel_for(table: SimulatorTable, seed: int, carrier_hz: float = 0.0) -> PlaneWaves:
    """The paths at time 0."""
    return room_for(table, seed, carrier_hz).paths


def room_for(table: SimulatorTable, seed: int, carrier_hz: float = 0.0) -> Room:
    """The room that a [simulator] table describes, in sqrt(mW), transmit power included.

    The gains hold at the carrier, so delays change nothing there.
    """
    amplitude = 10 ** (table.transmit_power_dbm / 20)
    seed = seed if table.seed is None else table.seed
    if table.paths_file is not None:
        paths = _read_paths(table.paths_file, table.reading(), amplitude)
        return Room(replace(paths, carrier_hz=carrier_hz), np.abs(paths.gain), table, seed)
    # Not the stream that an optimizer with the same seed draws from.
    rng = np.random.default_rng([seed, 1])
    shape = (table.users, table.paths)
    distance_m = rng.uniform(*table.distance_m, size=(table.users, 1))
    mean_gain = 10 ** (table.gain_at_1m_db / 10) * distance_m**-table.path_loss_exponent
    elevation, azimuth = rng.uniform(-np.pi / 2, np.pi / 2, size=(2, *shape))
    spread = np.sqrt(mean_gain / table.paths)
    gain = complex_normal(rng, shape) * spread
    paths = PlaneWaves.from_angles(elevation, azimuth, amplitude * gain)
    if table.delay_spread_ns:  # drawn last, to leave the rest
        delay_s = rng.exponential(table.delay_spread_ns * 1e-9, shape)
        paths = replace(paths, delay_s=delay_s, carrier_hz=carrier_hz)
    return Room(paths, np.broadcast_to(amplitude * spread, shape), table, seed)


def _read_paths(path: Path, options: ReadOptions, amplitude: float) -> PlaneWaves:
    sheet = read_sheet(path, PATH_COLUMNS, replace(options, as_keys=True))
    found = paths_of(sheet)
    rows = [np.flatnonzero(found.user == user) for user in range(found.user.max() + 1)]
    longest = max(map(len, rows))
    if longest > MAX_PATHS:
        raise InputError(f"{path}: the limits are {MAX_USERS} users and {MAX_PATHS} paths each")
    warn_of(sheet)
    gain = found.gain * (1.0 if sheet.contents.received else amplitude)
    # Users with fewer paths are padded with paths of no gain.
    index = np.array([np.pad(own, (0, longest - len(own)), constant_values=-1) for own in rows])
    paths = PlaneWaves.from_angles(
        found.elevation_rad[index], found.azimuth_rad[index], np.where(index < 0, 0, gain[index])
    )
    return paths if found.delay_s is None else replace(paths, delay_s=found.delay_s[index])
