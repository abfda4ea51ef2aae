"""The rig file of a rig on another machine."""

from collections.abc import Iterator
from contextlib import closing

from pydantic import Field

from ma_hil.errors import DeviceError
from ma_hil.geometry import Geometry, Pose
from ma_hil.platform import AntennaPlatform
from ma_hil.remote.client import Connection, RemotePlatform
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import Rig
from ma_hil.rig.table import RigPath, Table
from ma_hil.rig.units import as_findings, doubts_about


class RemoteTable(Table):
    address: str
    """Where `ma-hil serve` listens, such as `tcp://127.0.0.1:5555`."""
    key: RigPath | None = None
    """This machine's secret key file. Needed for any address but loopback."""
    server_key: RigPath | None = None
    """The server's public key file."""
    timeout_s: float = Field(default=10.0, ge=1, le=3600)
    """Silence after which the server counts as dead. A long move is no silence."""


class RemoteRig(Rig):
    remote: RemoteTable

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        return RemotePlatform(**dict(self.remote), at_mm=at_mm)

    def check(self) -> Iterator[Finding]:
        try:
            with closing(Connection(**dict(self.remote))) as connection:
                about = connection.ask("describe")
        except DeviceError as error:
            yield Finding("error", "server", str(error))
            return
        antennas, phase = len(about["geometry"]["regions_mm"]), about["phase_reference"]
        yield Finding("ok", "server", f"{antennas} antenna(s), phase reference {phase}")
        yield from as_findings(doubts_about(Geometry(**about["geometry"])))
