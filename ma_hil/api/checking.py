"""Check a rig without moving it."""

from collections.abc import Iterator

from ma_hil.api.job import stand_in
from ma_hil.files.units import format_frequency
from ma_hil.procedures.search import Search
from ma_hil.rig.findings import IN_MOTION, Finding
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.rig.units import as_findings, doubts_about, spacing_refusal
from ma_hil.safety.margins import Limits
from ma_hil.safety.sweeps import top_speed_mm_s, why_no_sweep


def examine(rig: Rig) -> Iterator[Finding]:
    """First what the file alone tells, then what the devices do."""
    search, verdict = Search(rig.run), None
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
        if isinstance(rig, LocalRig):
            yield from as_findings(rig.unit_doubts())
            if not rig.simulated and (refusal := spacing_refusal(rig.real_geometry)):
                yield Finding("warning", "spacing", refusal)
        else:
            yield from as_findings(doubts_about(geometry))
        reason = why_no_sweep(platform)
        text = f"no: {reason}" if reason else f"yes, at up to {top_speed_mm_s(platform):.3g} mm/s"
        verdict = Finding("ok", IN_MOTION, text)
    if verdict and not getattr(rig, "times_its_capture", False):
        yield verdict
        verdict = None
    for finding in rig.check():
        verdict = None if finding.subject == IN_MOTION else verdict
        yield finding
    if verdict:
        yield verdict
