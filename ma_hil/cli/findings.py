"""Gather and print what `check` finds."""

from collections.abc import Iterator

from ma_hil.cli.conduct import stand_in
from ma_hil.cli.output import printable
from ma_hil.files.units import format_frequency
from ma_hil.procedures.search import Search
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import Rig
from ma_hil.safety.guard import Limits


def examine(rig: Rig) -> Iterator[Finding]:
    """First what the file alone tells, then what the devices do."""
    search = Search(rig.run)
    if platform := stand_in(rig, required=False):
        geometry = platform.geometry
        Limits(geometry, platform.motion)  # refuses margins that leave no room
        search.require(platform)
        yield Finding(
            "ok",
            "rig file",
            f"{geometry.antennas} antenna(s), {platform.users} user(s), "
            f"{format_frequency(geometry.frequency_hz)} (wavelength {geometry.wavelength_mm:.1f} "
            f"mm), phase reference {platform.phase_reference}",
        )
    yield from rig.check()


def print_finding(finding: Finding) -> None:
    print(f"{finding.level:<8}{printable(f'{finding.subject}: {finding.text}')}", flush=True)
    if finding.remedy:
        print(f"{'':<8}Remedy: {printable(finding.remedy)}")
