"""One antenna on one stage stands in for M, by visiting their positions in turn."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import fixed_array
from ma_hil.platform import AntennaPlatform, Measurement, PhaseReference
from ma_hil.safety.guard import Guard
from ma_hil.safety.interlock import guarded


def array_phase(of_one_antenna: PhaseReference) -> PhaseReference:
    """Each position is its own capture, so only a phase that lasts across captures is of use."""
    return "absolute" if of_one_antenna == "absolute" else "none"


def enclosing(limits: Geometry) -> Geometry:
    """The limits of one antenna that can reach all the regions."""
    (x_min, y_min), (x_max, y_max) = limits.low_mm.min(axis=0), limits.high_mm.max(axis=0)
    return replace(limits, regions_mm=[(x_min, x_max, y_min, y_max)])


class VirtualArray(AntennaPlatform):
    """`move` only notes the pose; `measure` makes the tour, through the real antenna's guard."""

    may_overlap = True

    def __init__(self, real: AntennaPlatform, geometry: Geometry) -> None:
        self.real, self._guard = guarded(real), Guard(real)
        self.geometry = geometry
        self.motion = replace(real.motion, in_turn=True)
        self.phase_reference = array_phase(real.phase_reference)
        self.users, self.power_unit = real.users, real.power_unit
        self.data_source = real.data_source
        self.checks_steps = real.checks_steps
        self._pose = fixed_array(geometry)

    def positions(self) -> Pose:
        return self._pose.copy()

    def move(self, positions_mm: Pose) -> None:
        here = self._guard.positions()
        for point in positions_mm:  # refuse now, while nothing has moved
            here = self._guard.limits.legs(here, [point])[-1]
        self._pose = np.array(positions_mm, dtype=float)

    def measure(self) -> Measurement:
        taken: dict[int, Measurement] = {}
        stood = self._pose.copy()
        while waiting := [i for i in range(len(stood)) if i not in taken]:
            here = self._guard.positions()[0]
            nearest = waiting[np.hypot(*(stood[waiting] - here).T).argmin()]
            self._guard.move([stood[nearest]])
            stood[nearest] = self._guard.positions()[0]
            taken[nearest] = self.real.measure()
        self._pose = stood
        parts = [taken[i] for i in range(len(stood))]
        channels = [part.channel for part in parts if part.channel is not None]
        coherent = self.phase_reference == "absolute" and len(channels) == len(parts)
        doubts, flags = _doubts(list(taken.values()))
        return Measurement(
            np.vstack(channels) if coherent else None,
            power=np.vstack([part.power for part in parts]),
            noise_power=float(np.mean([part.noise_power for part in parts])),
            estimate_variance=float(np.mean([part.estimate_variance for part in parts])),
            flags=sorted(flags.union(*(part.flags for part in parts))),
            details={"order": list(taken), "captures": [part.details for part in parts]} | doubts,
        )

    def restore(self, taken: int, positions_mm: Pose, last: Measurement) -> bool:
        self._pose = positions_mm.copy()
        final = last.details["order"][-1]
        restored = self.real.restore(taken * len(positions_mm), positions_mm[[final]], last)
        self._guard.taken_up = restored
        return restored

    def recall_measurement(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        self.real.recall_measurement(frequency_hz, details["captures"][details["order"][-1]])

    def lost_steps(self) -> Floats:
        self._guard.taken_up = False
        return self.real.lost_steps()

    def stop(self) -> None:
        self.real.stop()

    def close(self) -> None:
        self.real.close()

    def tune(self, frequency_hz: float) -> None:
        self.real.tune(frequency_hz)

    def clock_s(self) -> float:
        return self.real.clock_s()

    def settings(self) -> dict[str, Any]:
        return self.real.settings()


def _doubts(tour: list[Measurement]) -> tuple[dict[str, Any], set[str]]:
    """What the captures of one tour tell the loop, as details and flags of the whole."""
    doubts: dict[str, Any] = {}
    flags, last = set(), 0
    if silent := {user for part in tour for user in part.silent}:
        doubts["silent"] = sorted(silent)
    if epochs := [part.details["phase_epoch"] for part in tour if "phase_epoch" in part.details]:
        doubts["phase_epoch"] = epochs[-1]
        flags |= {"phase_jump"} if epochs[0] != epochs[-1] else set()
    for before, part in enumerate(tour):
        if told := part.details.get("retract"):
            flags |= {told["flag"]} if before else set()
            last = max(last, math.ceil((told["last"] - before) / len(tour)))
            doubts["retract"] = told | {"last": last}
    return doubts, flags


def with_antennas(platform: AntennaPlatform, count: int) -> AntennaPlatform:
    """The platform or, if one antenna is wanted of a virtual array, its real one."""
    return platform.real if count == 1 and isinstance(platform, VirtualArray) else platform
