"""The paper's field-response channel: each user's field is a sum of plane waves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats
from ma_hil.limits import MAX_PATHS, MAX_USERS
from ma_hil.objectives import complex_normal
from ma_hil.rig.model import SimulatorTable
from ma_hil.tables import read_table


@dataclass(frozen=True)
class Paths:
    """All arrays are (users, paths). Gains are amplitudes in sqrt(mW), transmit power included."""

    elevation_rad: Floats
    azimuth_rad: Floats
    gain: Complexes

    @property
    def users(self) -> int:
        return len(self.gain)

    def __call__(self, points_mm: Floats, frequency_hz: float) -> Complexes:
        """The channel (..., K) at points (..., 2)."""
        along_x = np.cos(self.elevation_rad) * np.sin(self.azimuth_rad)
        along_y = np.sin(self.elevation_rad)
        x, y = points_mm[..., 0, None, None], points_mm[..., 1, None, None]
        turns = (x * along_x + y * along_y) * (frequency_hz / LIGHT_MM_S)
        return np.asarray((np.exp(-2j * np.pi * turns) * self.gain).sum(axis=-1))


def channel_for(table: SimulatorTable, seed: int) -> Paths:
    """The paths that a [simulator] table describes."""
    amplitude = 10 ** (table.transmit_power_dbm / 20)
    if table.paths_file is not None:
        return _read_paths(table.paths_file, amplitude)
    # Not the stream that an optimizer with the same seed draws from.
    rng = np.random.default_rng([seed if table.seed is None else table.seed, 1])
    shape = (table.users, table.paths)
    distance_m = rng.uniform(*table.distance_m, size=(table.users, 1))
    mean_gain = 10 ** (table.gain_at_1m_db / 10) * distance_m**-table.path_loss_exponent
    elevation, azimuth = rng.uniform(-np.pi / 2, np.pi / 2, size=(2, *shape))
    gain = complex_normal(rng, shape) * np.sqrt(mean_gain / table.paths)
    return Paths(elevation, azimuth, amplitude * gain)


def _read_paths(path: Path, amplitude: float) -> Paths:
    table = read_table(path, "elevation_deg, azimuth_deg, and re and im (or gain_db and phase_deg)")
    elevation, azimuth = table.angle_rad("elevation"), table.angle_rad("azimuth")
    gain = table.complex_values()
    if gain is None:
        raise InputError(f"{path}: each path needs re and im, or gain_db and phase_deg")
    for name, values in ("elevation", elevation), ("azimuth", azimuth), ("gain", gain):
        table.require_filled(values, name)
    rows = list(table.rows_by_user().values())
    longest = max(map(len, rows))
    if len(rows) > MAX_USERS or longest > MAX_PATHS:
        raise InputError(f"{path}: the limits are {MAX_USERS} users and {MAX_PATHS} paths each")
    # Users with fewer paths are padded with paths of no gain.
    index = np.array([np.pad(own, (0, longest - len(own)), constant_values=-1) for own in rows])
    return Paths(elevation[index], azimuth[index], np.where(index < 0, 0, amplitude * gain[index]))
