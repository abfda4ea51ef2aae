"""The radios of a rig file, and how they are opened and checked."""

from collections.abc import Iterator

from ma_hil.rig.findings import Finding
from ma_hil_drivers.radios.checks import check
from ma_hil_drivers.radios.config import RadioSetup
from ma_hil_drivers.radios.sounder import Sounder


class RadioRig(RadioSetup):
    def open_radios(self) -> Sounder:
        return Sounder(self)

    def check_radios(self) -> Iterator[Finding]:
        return check(self)
