"""One method on one draw. A trial depends on nothing but its own fields."""

import json
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil import optimize
from ma_hil.channel.objectives import sum_rate
from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats, Geometry, Pose
from ma_hil.optimizers.swarm import best_pose, fine_grid
from ma_hil.rig.model import SimulatorTable
from ma_hil_sim.bench.methods import METHODS, REFERENCES
from ma_hil_sim.bench.studies import Case
from ma_hil_sim.channel import room_for
from ma_hil_sim.field_table import FieldTable
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.replay import replay
from ma_hil_sim.samples import Samples

_FREQUENCY_HZ = 5e9
_WAVELENGTH_MM = LIGHT_MM_S / _FREQUENCY_HZ


@dataclass(frozen=True)
class Trial:
    case: Case
    method: str
    seed: int

    @classmethod
    def of(cls, case: Case, method: str, seed: int) -> "Trial":
        """The references are the same for every budget and phase, and so run only once."""
        if method in REFERENCES:
            case = replace(case, pilots=None, time_budget_s=None, phase="absolute")
        return cls(replace(case, power_dbm=float(case.power_dbm)), method, seed)

    @property
    def key(self) -> str:
        return json.dumps([*asdict(self.case).values(), self.method, self.seed])

    def own(self, samples: Samples | None) -> Samples | None:
        """The users of this draw alone, which is all that a worker needs of a map."""
        if samples is None:
            return None
        drawn = np.random.default_rng([self.seed, 1]).permutation(list(samples.users))
        names = self.case.map_users or drawn[: self.case.users].tolist()
        return replace(samples, users={name: samples.users[name] for name in names})


def platform_for(case: Case, seed: int, samples: Samples | None = None) -> SimulatedPlatform:
    if samples is not None:
        sizes: dict[str, Any] = {"antennas": case.antennas, "users": case.users}
        return replay(FieldTable(file=Path("map"), snr_db=case.power_dbm, **sizes), seed, samples)
    changes: dict[str, Any] = {}
    if case.room == "steps":
        changes = {"steps": True, "step_interval_s": (90 / case.pace, 150 / case.pace)}
    elif case.room == "drift":
        changes = {"drift": True, "drift_time_s": 300 / case.pace}
    table = SimulatorTable(
        users=case.users, paths=case.paths, transmit_power_dbm=case.power_dbm, **changes
    )
    square = (-2 * _WAVELENGTH_MM, 2 * _WAVELENGTH_MM) * 2
    geometry = Geometry(_FREQUENCY_HZ, _WAVELENGTH_MM / 4, [square] * case.antennas)
    room, noise_power = room_for(table, seed), 10 ** (table.noise_dbm / 10)
    return SimulatedPlatform(
        room.paths,
        geometry,
        noise_power,
        seed,
        phase_reference=case.phase,
        room=room if case.room else None,
    )


def truth(platform: SimulatedPlatform, points_mm: Floats) -> Complexes:
    """The true channel, scaled to a noise power of 1."""
    channel = platform.channel(points_mm, platform.geometry.frequency_hz)
    return np.nan_to_num(channel) / float(np.sqrt(platform.noise_power))


def upper_bound(platform: SimulatedPlatform, seed: int) -> Pose:
    grid, channel = fine_grid(platform.geometry), platform.channel
    if isinstance(channel, PlaneWaves):
        on_grid = channel.on_grid(grid.x_mm, grid.y_mm, platform.geometry.frequency_hz)
        on_grid /= np.sqrt(platform.noise_power)
    else:
        on_grid = truth(platform, grid.points_mm)
    return best_pose(lambda at: truth(platform, at), grid, on_grid, np.random.default_rng(seed), 24)


def run_trial(trial: Trial, samples: Samples | None = None) -> dict[str, float]:
    case, method = trial.case, METHODS[trial.method]
    platform = platform_for(case, trial.seed, samples)
    began, taken = time.process_time(), 0
    if method.optimizer is None:
        pose = upper_bound(platform, trial.seed)
    else:
        limits: dict[str, Any] = {"budget": case.budget, "time_budget_s": case.time_budget_s}
        result = optimize(
            platform, method.optimizer, seed=trial.seed, options=method.options, **limits
        )
        pose, taken = result.positions_mm, result.measurements
    return {
        "rate": float(sum_rate(truth(platform, pose), 1.0)),
        "measurements": taken,
        "rig_time_s": platform.clock_s(),
        "cpu_s": time.process_time() - began,
    }
