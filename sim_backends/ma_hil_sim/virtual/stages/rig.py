"""Virtual boards built to fit the [[stage]] tables of a rig, set up as firmware_configs advises."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import Floats, Pose
from ma_hil.rig.model import GeometryTable
from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.device import Device
from ma_hil_sim.virtual.stages.grbl import VirtualGrbl
from ma_hil_sim.virtual.stages.grbl_relatives import VirtualFluidNc, VirtualGrblHal
from ma_hil_sim.virtual.stages.marlin import VirtualMarlin
from ma_hil_sim.virtual.stages.port import Port, SocketPort, TerminalPort

_DEVICES: dict[str, type[VirtualGrbl] | type[VirtualMarlin]] = {
    "grbl": VirtualGrbl,
    "grblhal": VirtualGrblHal,
    "fluidnc": VirtualFluidNc,
    "marlin": VirtualMarlin,
}
_LENGTH_MM = 200.0  # from switch to switch, unless a region needs more
_PULL_OFF_MM = 1.0


@dataclass(frozen=True)
class _Rail:
    """One axis in the rig's frame: rig = offset + sign x the distance from its low switch."""

    antenna: int
    along: int
    index: int  # among the board's axes
    sign: int
    offset_mm: float
    length_mm: float
    homes_low: bool


class VirtualStages:
    """`devices` has each antenna's board. The antennas start parked, or at some legal pose."""

    def __init__(
        self, document: dict[str, Any], clock: Clock, socket: bool = False, steps_per_mm: float = 80
    ) -> None:
        motion, self._clock = document["motion"], clock
        limits = GeometryTable.model_validate(document["geometry"]).limits
        low, high, start = limits.low_mm, limits.high_mm, limits.legal_pose
        if motion["virtual_array"]:
            low, high, start = low.min(axis=0)[None], high.max(axis=0)[None], start[:1]
        self._start_mm = np.array(motion.get("park_mm", start), dtype=float)
        self._stages = [dict(stage) for stage in document["stage"]]
        self._rails: dict[str, list[_Rail]] = {}
        for antenna, stage in enumerate(self._stages):
            rails = _rails(antenna, stage, low[antenna], high[antenna])
            self._rails.setdefault(stage["port"], []).extend(rails)
        tables = {stage["port"]: stage for stage in self._stages}
        self._boards = {
            port: self._build(stage, motion, steps_per_mm) for port, stage in tables.items()
        }
        self.devices = [self._boards[stage["port"]] for stage in self._stages]
        kind = SocketPort if socket or sys.platform == "win32" else TerminalPort
        self._ports: dict[str, Port] = {p: kind(board, clock) for p, board in self._boards.items()}

    def positions_mm(self, at_s: float | None = None) -> Pose:
        """Where the antennas truly are, now or at an earlier bench time."""
        pose = self._start_mm.copy()
        at_s = self._clock.now_s() if at_s is None else at_s
        for port, rails in self._rails.items():
            true = self._boards[port].true_mm(at_s)
            for rail in rails:
                pose[rail.antenna, rail.along] = rail.offset_mm + rail.sign * true[rail.index]
        return pose

    def path_mm(self, since_s: float = 0.0, samples: int = 9) -> Floats:
        """True poses (N, M, 2), sampled along every move of every board since a bench time."""
        times = [since_s, now_s := self._clock.now_s()]
        for board in self._boards.values():
            board.advance()
            for move in list(board.carriage.moves):
                times += np.linspace(move.start_s, min(move.end_s, move.cut_s), samples).tolist()
        return np.array([self.positions_mm(at) for at in sorted(times) if since_s <= at <= now_s])

    def rewrite(self, document: dict[str, Any]) -> None:
        for table, stage in zip(document["stage"], self._stages, strict=True):
            table["port"] = self._ports[stage["port"]].url
            if self._clock.scale != 1:  # a sweep is timed by the real clock
                table["in_motion"] = False

    def close(self) -> None:
        for port in self._ports.values():
            port.close()

    def _build(self, stage: dict[str, Any], motion: dict[str, Any], steps_per_mm: float) -> Device:
        kind, rails = _DEVICES[stage["driver"]], self._rails[stage["port"]]
        length = np.full(len(kind.letters), _LENGTH_MM)
        start, slack = length - 2 * _PULL_OFF_MM, 0 * length
        for rail in rails:
            length[rail.index] = rail.length_mm
            slack[rail.index] = rail.sign * motion["backlash_mm"]
            wanted = rail.sign * (self._start_mm[rail.antenna, rail.along] - rail.offset_mm)
            # A whole number of steps from the switches, so that homing ends on its mark.
            wanted = round(wanted * steps_per_mm) / steps_per_mm if _homes(stage) else wanted
            start[rail.index] = np.clip(wanted, _PULL_OFF_MM, rail.length_mm - _PULL_OFF_MM)
        device = kind(Carriage(start, length, steps_per_mm, slack), self._clock.now_s)
        if isinstance(device, VirtualMarlin):
            device.home_at_max = stage["home_at_max"]
            device.rates_mm_s[:] = max(motion["speed_mm_s"], 300)
            device.accelerations_mm_s2[:] = motion["acceleration_mm_s2"]
        else:
            _set_up(device, rails, motion, _homes(stage))
        return device


def _homes(stage: dict[str, Any]) -> bool:
    return bool(stage["homing"] != "manual")


def _rails(antenna: int, stage: dict[str, Any], low: Floats, high: Floats) -> list[_Rail]:
    if stage["driver"] not in _DEVICES:
        raise InputError(f"there is no virtual board for the stage driver {stage['driver']!r}")
    letters, origin = _DEVICES[stage["driver"]].letters, stage.get("origin_mm")
    rails = []
    for letter, along in zip(stage["axes"], (1, 0) if stage["swap"] else (0, 1), strict=False):
        if letter not in letters:
            raise InputError(f"the virtual {stage['driver']} has the axes {letters}, not {letter}")
        sign, middle = stage["direction"][along], (low[along] + high[along]) / 2
        anchor = middle if not _homes(stage) else 0.0 if origin is None else origin[along]
        reach = max(abs(low[along] - anchor), abs(high[along] - anchor))
        length = max(_LENGTH_MM, math.ceil(reach * (1 if _homes(stage) else 2)) + 4 * _PULL_OFF_MM)
        homes_low = (
            stage["driver"] == "fluidnc" if origin is None else sign * (middle - anchor) >= 0
        )
        if "home_at_max" in stage:
            homes_low = letter not in stage["home_at_max"]
        anchored_low = sign > 0 if origin is None else homes_low
        at_anchor = _PULL_OFF_MM if anchored_low else length - _PULL_OFF_MM
        offset = anchor - sign * (at_anchor if _homes(stage) else length / 2)
        rails.append(_Rail(antenna, along, letters.index(letter), sign, offset, length, homes_low))
    return rails


def _set_up(device: VirtualGrbl, rails: list[_Rail], motion: dict[str, Any], homes: bool) -> None:
    settings, carriage = device.settings, device.carriage
    settings |= {1: 255, 20: homes, 21: homes, 22: homes, 24: 200, 25: 1500, 26: 25}
    settings[23] = sum(rail.homes_low << rail.index for rail in rails)
    device.homing_cycles = ["".join(device.letters[rail.index] for rail in rails)]
    for index, length_mm in enumerate(carriage.length_mm):
        settings[100 + index] = carriage.steps_per_mm[index]
        settings[110 + index] = math.ceil(60 * max(motion["speed_mm_s"], 50))
        settings[120 + index] = motion["acceleration_mm_s2"]
        settings[130 + index] = length_mm - 2 * _PULL_OFF_MM * isinstance(device, VirtualFluidNc)
    if isinstance(device, VirtualGrblHal):
        settings |= {22: 7 * homes, 44: sum(1 << rail.index for rail in rails), 45: 0, 376: 0}
