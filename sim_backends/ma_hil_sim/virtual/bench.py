"""A whole rig of virtual devices: they measure the channel where the carriages truly are."""

from contextlib import ExitStack
from typing import Self

from ma_hil.rig.loading import document_of
from ma_hil.rig.model import LocalRig
from ma_hil_sim.rig import stand_in_room
from ma_hil_sim.virtual.analysers import VirtualAnalyser
from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.radios import VirtualRadios
from ma_hil_sim.virtual.stages import VirtualStages


class VirtualBench:
    """Starts the devices that a hardware rig names. `document` is the rig that points at them."""

    def __init__(
        self, rig: LocalRig, time_scale: float = 1.0, socket: bool = False, seed: int = 0
    ) -> None:
        self.clock = Clock(time_scale)
        self.room = stand_in_room(rig, seed)  # on the bench's clock
        self.channel = self.room.paths
        changing = self.room if self.room.changes else None
        self.document = document_of(rig)
        noise_power = 10 ** (rig.simulator.noise_dbm / 10)
        with ExitStack() as started:
            self.stages = VirtualStages(self.document, self.clock, socket)
            started.callback(self.stages.close)
            wiring = self.document, self.clock, self.channel, self.stages.positions_mm
            instrument: VirtualAnalyser | VirtualRadios | None = None  # a lab's own has no stand-in
            if "analyser" in self.document:
                instrument = self.analyser = VirtualAnalyser(*wiring, seed, socket, changing)
            elif "radio" in self.document:
                instrument = self.radios = VirtualRadios(*wiring, noise_power, seed, changing)
            if instrument:
                started.callback(instrument.close)
                instrument.rewrite(self.document)
            self.stages.rewrite(self.document)
            if "virtual_ports" in self.document:
                self.document["virtual_ports"] = [stage["port"] for stage in self.document["stage"]]
            self.document["motion"]["settle_s"] /= time_scale
            self.close = started.pop_all().close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
