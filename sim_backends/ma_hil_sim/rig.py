"""The rig files that need no devices: the simulator and a measured map."""

import zlib
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from ma_hil.errors import InputError
from ma_hil.findings import Finding
from ma_hil.geometry import Pose
from ma_hil.limits import MAX_ANTENNAS
from ma_hil.paths import Paths
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.rig.table import Hertz, RigPath, Table
from ma_hil_sim.channel import channel_for
from ma_hil_sim.platform import SimulatedPlatform


class SimulatedRig(LocalRig):
    simulated: ClassVar[bool] = True

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        return simulate(self, seed)

    def check(self) -> Iterator[Finding]:
        yield Finding("ok", "simulator", f"{self.open().users} user(s)")


def stand_in_channel(rig: LocalRig, seed: int) -> Paths:
    table = rig.stand_in()
    channel = channel_for(table, seed)
    if not rig.simulated and channel.users != table.users:
        raise InputError(f"{table.paths_file} has {channel.users} user(s), the rig {table.users}")
    return channel


def simulate(rig: LocalRig, seed: int) -> AntennaPlatform:
    """Any rig's limits and motion, around a simulated channel."""
    table, channel = rig.stand_in(), stand_in_channel(rig, seed)
    checksum = zlib.crc32(
        np.array([channel.gain, channel.along_x, channel.along_y], "c8").tobytes()
    )
    return rig.as_array(
        SimulatedPlatform(
            channel,
            rig.real_geometry,
            noise_power=10 ** (table.noise_dbm / 10),
            seed=seed,
            motion=rig.motion_model(),
            phase_reference=table.phase_reference,
            pilots=table.pilots,
            may_overlap=rig.simulated,  # a dry run refuses what the real rig would
            source={"paths": channel.gain.shape[1], "checksum": checksum},
        )
    )


class FieldTable(Table):
    file: RigPath
    """A table of samples, or a campaign."""
    frequency_hz: Hertz | None = Field(default=None, ge=1e6, le=1e13)
    """The frequency of the samples. Needed unless the file gives exactly one."""
    antennas: int = Field(default=1, ge=1, le=MAX_ANTENNAS)
    """Antennas that share the map's area."""
    users: int | tuple[str, ...] = 1
    """How many of the file's users to take, from the first, or a list of their names."""
    min_spacing_mm: float | None = Field(default=None, ge=0)
    """Default: a quarter wavelength, or more if two antennas could share a sample."""
    snr_db: float | None = Field(default=None, ge=-100, le=200)
    """Scale all users to one mean power and add noise this far below it. Default: add none."""


class FieldRig(Rig):
    simulated: ClassVar[bool] = True

    field: FieldTable

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> SimulatedPlatform:
        from ma_hil_sim.replay import replay  # needs scipy, which is slow to import

        return replay(self.field, seed)

    def check(self) -> Iterator[Finding]:
        source = self.open().source
        yield Finding("ok", "map", f"{source['samples']} samples of {', '.join(source['users'])}")
