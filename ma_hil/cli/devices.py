"""Open a rig for a command."""

from ma_hil.cli.options import parse_pose
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.model import Rig


def open_rig(rig: Rig, seed: int = 0, at: str | None = None) -> AntennaPlatform:
    return rig.open(seed, None if at is None else parse_pose(at))
