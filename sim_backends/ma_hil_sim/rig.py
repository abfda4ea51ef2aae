"""The rig files that need no devices: the simulator and a measured map."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.errors import InputError
from ma_hil.geometry import Pose
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.rig.table import validate
from ma_hil_sim.channel import band_for, room_for
from ma_hil_sim.field_table import FieldTable
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.room import Room
from ma_hil_sim.samples import read_samples


class SimulatedRig(LocalRig):
    simulated: ClassVar[bool] = True

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        return simulate(self, seed)

    def check(self) -> Iterator[Finding]:
        yield Finding("ok", "simulator", f"{self.open().users} user(s)")


def stand_in_room(rig: LocalRig, seed: int) -> Room:
    table = rig.stand_in()
    room = room_for(table, seed, rig.geometry.frequency_hz)
    if not rig.simulated and (users := room.paths.users) != table.users:
        raise InputError(f"{table.paths_file} has {users} user(s), the rig {table.users}")
    return room


def stand_in_channel(rig: LocalRig, seed: int) -> PlaneWaves:
    """The paths at time 0."""
    return stand_in_room(rig, seed).paths


def simulate(rig: LocalRig, seed: int) -> AntennaPlatform:
    """Any rig's limits and motion, around a simulated channel."""
    table, room = rig.stand_in(), stand_in_room(rig, seed)
    channel = room.paths
    checksum = zlib.crc32(
        np.array([channel.gain, channel.along_x, channel.along_y], "c8").tobytes()
    )
    if channel.delay_s is not None:
        checksum = zlib.crc32(channel.delay_s.astype("f4").tobytes(), checksum)
    real = SimulatedPlatform(
        channel,
        rig.real_geometry,
        noise_power=10 ** (table.noise_dbm / 10),
        seed=seed,
        motion=rig.motion_model(),
        phase_reference=table.phase_reference,
        pilots=table.pilots,
        may_overlap=rig.simulated,  # a dry run refuses what the real rig would
        source={"paths": channel.gain.shape[1], "checksum": checksum} | room.changes,
        trace_frequencies_hz=band_for(table),
        room=room,
    )
    real.sweep_limit_mm_s = rig.sweep_limit_mm_s()
    if reason := rig.why_no_sweep():
        vars(real).update(sweep=None, no_sweep=reason)
    return rig.as_array(real)


class FieldRig(Rig):
    simulated: ClassVar[bool] = True

    field: FieldTable

    @classmethod
    def carrier_hz(cls, document: dict[str, Any], folder: Path | None) -> float:
        keys = document.get("field")
        if isinstance(keys, dict):
            keys = keys | {"min_spacing_mm": None}
        table = validate(FieldTable, keys, "field", folder or Path())
        return table.frequency_hz or read_samples(table.file, None, table.reading()).frequency_hz

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> SimulatedPlatform:
        from ma_hil_sim.replay import replay  # needs scipy, which is slow to import

        return replay(self.field, seed)

    def check(self) -> Iterator[Finding]:
        source = self.open().source
        found = f"{source['samples']} samples of {', '.join(source['users'])}"
        yield Finding("ok", "map", found + ", interpolated" * ("interpolated" in source))
