"""The virtual radios that a rig file asks for, wired to the channel and to the carriages."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ma_hil.channel.pilots.plan import PilotPlan
from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats
from ma_hil_sim.room import Room
from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.radios.air import Air, Generator, Oscillator, Source
from ma_hil_sim.virtual.radios.iiod import IiodServer
from ma_hil_sim.virtual.radios.pluto import VirtualPluto
from ma_hil_sim.virtual.radios.stream import VirtualStream


class VirtualRadios:
    """A user with no [[transmitter]] gets a signal generator that is always on.

    `receivers` and `transmitters` follow the rig's tables, and `sources` its users.
    """

    def __init__(
        self,
        document: dict[str, Any],
        clock: Clock,
        channel: Callable[[Floats, float], Complexes],
        positions_mm: Callable[[float], Floats],
        noise_power: float,
        seed: int,
        room: Room | None = None,  # in place of `channel`, if it changes
    ) -> None:
        self._room = room
        self._clock, self._channel, self._positions_mm = clock, channel, positions_mm
        self._rng = np.random.default_rng([seed, 3])
        pilot, senders = document["pilot"], document["transmitter"]
        users = pilot.get("users") or len(senders) or 1
        self._plan = PilotPlan(document["geometry"]["frequency_hz"], users, pilot["max_offset_ppm"])
        self.reference_mm = self._reference_place()
        self.sources: list[Source] = [
            Generator(tone_hz, oscillator=self._oscillator()) for tone_hz in self._plan.tones_hz
        ]
        self.receivers: list[IiodServer | VirtualStream] = []
        self.transmitters: list[IiodServer] = []
        with ExitStack() as self._started:
            first, by_uri = 0, {}
            for radio in document["radio"]:
                antennas = slice(first, first := first + radio["antennas"])
                hears = partial(self._hears, antennas, radio["reference"])
                air = Air(self.sources, hears, noise_power, self._rng.spawn(1)[0])
                self.receivers.append(receiver := self._receiver(radio, air))
                if isinstance(receiver, IiodServer) and ":" in radio["uri"]:  # no placeholder
                    by_uri[radio["uri"]] = receiver
            for place, table in enumerate(senders, 1):
                self.transmitters.append(server := by_uri.get(table["uri"]) or self._pluto())
                server.pluto.nominal_tx_db = table["gain_db"]
                self.sources[table.get("user", place) - 1] = server.pluto
            self.close = self._started.pop_all().close

    def rewrite(self, document: dict[str, Any]) -> None:
        """Point a rig at these radios."""
        devices = self.receivers + self.transmitters
        for table, device in zip(document["radio"] + document["transmitter"], devices, strict=True):
            table["uri" if isinstance(device, IiodServer) else "address"] = device.uri

    def _receiver(self, radio: dict[str, Any], air: Air) -> IiodServer | VirtualStream:
        if radio["driver"] == "pluto":
            return self._pluto(air, radio["antennas"] + radio["reference"])
        if radio["driver"] != "gnuradio":
            raise InputError(f"the virtual bench has no {radio['driver']!r} radio; use --dry-run")
        center_hz = radio.get("center_hz", self._plan.center_hz)
        stream = VirtualStream(self._clock, air, radio, center_hz)
        self._started.callback(stream.close)
        return stream

    def _pluto(self, air: Air | None = None, pairs: int = 1) -> IiodServer:
        server = IiodServer(VirtualPluto(self._clock, air, pairs, oscillator=self._oscillator()))
        self._started.callback(server.close)
        return server

    def _oscillator(self) -> Oscillator:
        ppm, drift = self._rng.uniform(-1, 1, 2) * (0.48 * self._plan.max_offset_ppm, 0.2 / 3600)
        return Oscillator(ppm, drift, jitter_deg=0.7, walk_deg=20.0)

    def _hears(self, antennas: slice, reference: bool, at_s: float, hz: float) -> Complexes:
        points = self._positions_mm(min(at_s, self._clock.now_s()))[antennas]
        # The narrowband channel of the rig's frequency, not of the oscillator just below it.
        if abs(hz - self._plan.frequency_hz) < self._plan.rate_hz:
            hz = self._plan.frequency_hz
        channel = self._room.at(at_s) if self._room else self._channel
        return channel(np.vstack([points, self.reference_mm]) if reference else points, hz)

    def _reference_place(self) -> Floats:
        """As an operator would: try a few places, and keep the one that hears everybody best."""
        places = np.column_stack([np.arange(8) * 23.0, np.full(8, -300.0)])
        weakest = np.abs(self._channel(places, self._plan.frequency_hz)).min(axis=1)
        return np.asarray(places[weakest.argmax()])
