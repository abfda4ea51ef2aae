"""The virtual analyser that a rig file asks for, wired to the channel and to the carriages."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats
from ma_hil_sim.room import Room
from ma_hil_sim.virtual.analysers import dialects
from ma_hil_sim.virtual.analysers.device import Device
from ma_hil_sim.virtual.analysers.lan import serve_hislip, serve_vxi11
from ma_hil_sim.virtual.analysers.librevna import LibreVna
from ma_hil_sim.virtual.analysers.nanovna import NanoVna
from ma_hil_sim.virtual.analysers.nanovna_v2 import LiteVna, NanoVnaV2
from ma_hil_sim.virtual.analysers.scpi import ScpiDevice
from ma_hil_sim.virtual.analysers.sweeper import Sweeper
from ma_hil_sim.virtual.analysers.wires import Server, Terminal
from ma_hil_sim.virtual.clock import Clock

_SCPI: dict[str, type[ScpiDevice]] = {
    "pna": dialects.Pna,
    "ena": dialects.Ena,
    "fieldfox": dialects.FieldFox,
    "znb": dialects.Znb,
    "zva": dialects.Zva,
    "copper-mountain": dialects.CopperMountain,
    "librevna": LibreVna,
}
_SERIAL: dict[str, Callable[[Sweeper], Device]] = {
    "nanovna": NanoVna,
    "nanovna-v2": NanoVnaV2,
    "litevna": LiteVna,
}
_OWN_SPAN, _OWN_POINTS = 0.04, 201  # of the rig's frequency, unless [simulator] has a band
_LOOKS = 17  # at the carriages and the room in one sweep; carriages go straight in between


class VirtualAnalyser:
    """`device` is the instrument, which takes faults, and `truth` what it ought to measure."""

    def __init__(
        self,
        document: dict[str, Any],
        clock: Clock,
        channel: PlaneWaves,
        positions_mm: Callable[[float], Floats],
        seed: int = 0,
        socket: bool = False,
        room: Room | None = None,  # in place of `channel`, if it changes
    ) -> None:
        table, simulator = document["analyser"], document["simulator"]
        self._channel, self._positions_mm, self._room = channel, positions_mm, room
        self._names = [name.upper() for row in table["parameters"] for name in row]
        self._source = 10 ** (simulator["transmit_power_dbm"] / 20)
        hertz = document["geometry"]["frequency_hz"]
        band = simulator.get("band_hz") or [hertz * (1 + side * _OWN_SPAN / 2) for side in (-1, 1)]
        noise = 10 ** (simulator["noise_dbm"] / 10) / self._source**2
        sweeper = Sweeper(
            clock,
            self._world,
            (float(round(band[0])), float(round(band[1]))),
            simulator.get("points", _OWN_POINTS),
            noise / table.get("if_bandwidth_hz", 1e3),
            seed,
        )
        ports = max(int(port) for name in self._names for port in name[1:])
        sweeper.ports = max(ports, sweeper.ports)
        self.device: Device
        if table["driver"] in _SCPI:
            self.device = _SCPI[table["driver"]](sweeper, table["channel"])
        else:
            self.device = _SERIAL[table["driver"]](sweeper)
        _choose_model(self.device, table)
        if ports > sweeper.ports:
            raise InputError(f"a {table['driver']} has {sweeper.ports} ports, not {ports}")
        self.address, self.close = _listen(self.device, table["address"].upper(), socket)

    def rewrite(self, document: dict[str, Any]) -> None:
        document["analyser"]["address"] = self.address

    def truth(self, positions_mm: Floats, frequencies_hz: Floats, at_s: float = 0.0) -> Complexes:
        """(F, M, K)"""
        return np.asarray(self._paths(at_s).over(positions_mm, frequencies_hz) / self._source)

    def _paths(self, at_s: float) -> PlaneWaves:
        return self._room.at(at_s) if self._room else self._channel

    def _world(self, times_s: Floats, frequencies_hz: Floats) -> dict[str, Complexes]:
        looks_s = np.linspace(times_s.min(), times_s.max(), _LOOKS)
        poses = np.array([self._positions_mm(at_s) for at_s in looks_s.tolist()])
        if (poses == poses[0]).all():
            count = min(_LOOKS if self._room else 1, len(times_s))
            parts = np.array_split(range(len(times_s)), count)
            values = np.concatenate(
                [self.truth(poses[0], frequencies_hz[p], times_s[p].mean()) for p in parts]
            )
        else:
            way = [np.interp(times_s, looks_s, axis) for axis in poses.reshape(_LOOKS, -1).T]
            points = np.transpose(way).reshape(len(times_s), -1, 2)
            each = zip(times_s, points, frequencies_hz, strict=True)
            values = np.array([self._paths(t)(at, hertz) for t, at, hertz in each]) / self._source
        return dict(zip(self._names, values.reshape(len(times_s), -1).T, strict=True))


def _choose_model(device: Device, table: dict[str, Any]) -> None:
    """Emulate the larger model where the rig file shows that the user has one."""
    if isinstance(device, NanoVna) and table.get("max_frequency_hz", 0) > device.highest_hz:
        device.info = ["Model: ma-hil virtual"]
        device.highest_hz = table["max_frequency_hz"]
        device.number_bits = 64
    if isinstance(device, NanoVnaV2) and table.get("points", 0) > device.most_points:
        device.become_plus4()


def _listen(device: Device, like: str, socket: bool) -> tuple[str, Callable[[], None]]:
    """In the way that the rig's own address does, where that is a way over the network."""
    if not isinstance(device, ScpiDevice):
        if not (socket or sys.platform == "win32"):
            return (terminal := Terminal(device)).name, terminal.close
        form, serve = "socket://127.0.0.1:{}", device.serve
    elif device.one_client or not (like.startswith("TCPIP") and "::SOCKET" not in like):
        form, serve = "TCPIP::127.0.0.1::{}::SOCKET", device.serve
    elif "::HISLIP" in like:
        form, serve = "TCPIP::127.0.0.1::hislip0,{}::INSTR", partial(serve_hislip, device)
        device.over_hislip = True
    else:
        form, serve = "TCPIP::127.0.0.1,{}::inst0::INSTR", partial(serve_vxi11, device)
    server = Server(device, serve)
    return form.format(server.port), server.close
