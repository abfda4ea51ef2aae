"""One antenna on one stage stands in for M, by visiting their positions in turn."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import fixed_array
from ma_hil.motion import Sweep
from ma_hil.platform import AntennaPlatform, Measurement, PhaseReference, Sweeping
from ma_hil.safety.guard import Guard, Rows
from ma_hil.safety.interlock import guarded
from ma_hil.safety.sweeps import has_sweep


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
        self.trace_frequencies_hz = real.trace_frequencies_hz
        self.checks_steps = real.checks_steps
        self._pose = fixed_array(geometry)
        self.no_sweep, self.sweep_limit_mm_s = real.no_sweep, real.sweep_limit_mm_s
        if has_sweep(real):
            self.sweep = self._sweep

    @property
    def odometer(self) -> tuple[int, float]:
        """The moves and the travel in mm of the real antenna."""
        return self._guard.moves, self._guard.travel_mm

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
        return self._joined(taken, _doubts(list(taken.values())))

    def _sweep(self, positions_mm: Pose, speed_mm_s: float) -> Sweeping:
        """Each way is swept in turn, in about the same time. The last completes row after row."""
        start, end = self._pose, np.array(positions_mm, dtype=float)
        for here, there in zip(start, end, strict=True):  # refuse now, while nothing has moved
            self._guard.limits.straight(self._guard.limits.check([here]), [there])
        lengths = np.hypot(*(end - start).T)
        *others, last = range(len(start))
        speeds = speed_mm_s * lengths / (lengths.max() or 1.0)
        earlier: dict[int, list[tuple[Pose, Measurement]]] = {}
        count = None if lengths[0] else self.motion.rows(Sweep(start, end, speed_mm_s))
        try:
            for i in others:
                earlier[i] = list(self._way(start[i], end[i], speeds[i], count))
                count = len(earlier[i])
            told = [m.details.get("retract") for rows in earlier.values() for _, m in rows]
            with closing(self._way(start[last], end[last], speeds[last], count)) as way:
                for row, own in enumerate(way):
                    parts = {i: rows[row] for i, rows in earlier.items()} | {last: own}
                    taken = {i: part for i, (_, part) in parts.items()}
                    retractions = list(filter(None, [*told, own[1].details.get("retract")]))
                    doubts = _doubts_underway(retractions, list(taken.values()), row)
                    told = list(retractions)
                    self._pose = np.vstack([parts[i][0] for i in range(len(start))])
                    yield self._pose.copy(), self._joined(taken, doubts)
        finally:
            self._pose = end

    def _way(self, start: Floats, end: Floats, speed_mm_s: float, count: int | None) -> Rows:
        """Exactly `count` rows, if that is given. Those that are lacking are taken at the end."""
        guard, taken = self._guard, 0
        if speed_mm_s and count != 0:
            if abs(guard.positions() - start).max() > guard.limits.motion.step_mm + 1e-6:
                guard.pass_through([start])
            with closing(guard.sweep([end], speed_mm_s)) as rows:
                try:
                    for row in islice(rows, count):
                        taken += 1
                        yield row
                except (Exception, KeyboardInterrupt, SystemExit):
                    self.real.stop()  # first, or closing would wait for the end of the leg
                    raise
        if taken < (count or 0):
            guard.move([end])
        for _ in range(taken, count or 0):
            yield guard.positions(), self.real.measure().in_motion(0.0, 0.0)

    def _joined(
        self, taken: dict[int, Measurement], told: tuple[dict[str, Any], set[str]]
    ) -> Measurement:
        """`taken` is in the order of time."""
        parts, (doubts, flags) = [taken[i] for i in range(len(taken))], told
        channels = [part.channel for part in parts if part.channel is not None]
        coherent = self.phase_reference == "absolute" and len(channels) == len(parts)
        traces = [part.trace for part in parts if part.trace is not None]
        trace = np.concatenate(traces, axis=1) if len(traces) == len(parts) else None
        return Measurement(
            np.vstack(channels) if coherent else None,
            power=np.vstack([part.power for part in parts]),
            noise_power=float(np.mean([part.noise_power for part in parts])),
            estimate_variance=float(np.mean([part.estimate_variance for part in parts])),
            flags=sorted(flags.union(*(part.flags for part in parts))),
            details={"order": list(taken), "captures": [part.details for part in parts]} | doubts,
            position_std_mm=_stacked([part.position_std_mm for part in parts]),
            velocity_mm_s=_stacked([part.velocity_mm_s for part in parts]),
            trace=trace if coherent or trace is None else np.abs(trace),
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


def _doubts_underway(
    retractions: list[dict[str, Any]], parts: list[Measurement], row: int
) -> tuple[dict[str, Any], set[str]]:
    """The same for a row of a sweep. Its captures lie far apart in time, so it errs on the safe
    side: a retraction covers the sweep so far, and as many rows before it as it names captures.
    """
    doubts, flags = _doubts(parts)
    for told in retractions:
        flags.add(told["flag"])
        doubts["retract"] = told | {"last": row + told["last"]}
    return doubts, flags


def _stacked(parts: list[Floats | None]) -> Floats | None:
    told = [part for part in parts if part is not None]
    return np.vstack(told) if len(told) == len(parts) else None


def with_antennas(platform: AntennaPlatform, count: int) -> AntennaPlatform:
    """The platform or, if one antenna is wanted of a virtual array, its real one."""
    return platform.real if count == 1 and isinstance(platform, VirtualArray) else platform
