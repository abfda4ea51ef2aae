"""A trial in a room that changes. Its rate is the true one, as a mean over all of the time."""

import time
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np

from ma_hil import optimize, track
from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Pose
from ma_hil.platform import Sweeping
from ma_hil_sim.bench.methods import METHODS
from ma_hil_sim.bench.studies import TRACKED_S
from ma_hil_sim.bench.trial import Trial, platform_for, truth, upper_bound
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.room import Room

_EVERY_S = 0.5  # the rate is taken at these intervals
_BOUNDS = 15  # instants at which the bound is sought, where the room drifts
_SEARCH_S = {1: 50.0, 4: 18.0}  # by antennas: the time in which `field` reaches about 97%


class _Followed(SimulatedPlatform):
    """It notes where the antennas were at what time."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.way = [(0.0, self._pose)]

    def pass_through(self, positions_mm: Pose) -> None:
        self._note()
        super().pass_through(positions_mm)
        self._note()

    def sweep(self, positions_mm: Pose, speed_mm_s: float) -> Sweeping:
        self._note()
        try:
            yield from super().sweep(positions_mm, speed_mm_s)
        finally:
            self._note()

    def wait(self, until_s: float) -> None:
        self._clock_s = max(self._clock_s, until_s)

    def _note(self) -> None:
        self.way.append((self._clock_s, self._pose))


def run_tracked(trial: Trial) -> dict[str, float]:
    platform = _Followed(**_fields(platform_for(trial.case, trial.seed)))
    began, taken = time.process_time(), _follow(trial, platform)
    cpu_s, room = time.process_time() - began, platform.room
    assert room
    rate = _bound(platform, room, trial.seed) if trial.method == "bound" else _mean(platform, room)
    times_s, poses = map(np.array, zip(*platform.way, strict=True))
    lengths_mm = np.linalg.norm(np.diff(poses, axis=0), axis=2).sum(axis=1)
    return {
        "rate": rate,
        "measurements": taken,
        "rig_time_s": float(np.diff(times_s)[lengths_mm > 0].sum()),  # in motion
        "cpu_s": cpu_s,
    }


def _fields(platform: SimulatedPlatform) -> dict[str, Any]:
    return {field.name: getattr(platform, field.name) for field in fields(platform)}


def _follow(trial: Trial, platform: _Followed) -> int:
    """Returns how many measurements it logged."""
    method, seed = METHODS[trial.method], trial.seed
    if trial.method == "track":
        return track(platform, TRACKED_S, seed).measurements
    if method.again_s is None:
        return 0
    taken, search_s = (
        0,
        _SEARCH_S[trial.case.antennas] if method.optimizer == "field" else TRACKED_S,
    )
    for start_s in np.arange(0, TRACKED_S, method.again_s):
        platform.wait(start_s)
        how: dict[str, Any] = {"time_budget_s": search_s, "options": method.options}
        taken += optimize(platform, method.optimizer, seed=seed, **how).measurements
    return taken


def _mean(platform: _Followed, room: Room) -> float:
    times_s, poses = map(np.array, zip(*platform.way, strict=True))
    instants_s = np.arange(_EVERY_S / 2, TRACKED_S, _EVERY_S)
    flat = [np.interp(instants_s, times_s, each) for each in poses.reshape(len(poses), -1).T]
    channels = []
    for instant_s, pose in zip(instants_s, np.transpose(flat), strict=True):
        platform.channel = room.at(instant_s)
        channels.append(truth(platform, pose.reshape(-1, 2)))
    return float(sum_rate(np.array(channels), 1.0).mean())


def _bound(platform: _Followed, room: Room, seed: int) -> float:
    """Always at the best pose, with no time lost on the way."""
    edges_s = [0.0, *room.step_times_s(TRACKED_S), TRACKED_S]
    if "drift_time_s" in room.changes:
        edges_s = np.linspace(0, TRACKED_S, _BOUNDS + 1).tolist()
    total = 0.0
    for start_s, end_s in pairwise(edges_s):
        platform.channel = room.at((start_s + end_s) / 2)
        best = truth(platform, upper_bound(platform, seed))
        total += float(sum_rate(best, 1.0)) * (end_s - start_s)
    return total / TRACKED_S
