"""Take up an unfinished campaign: the same rig, the same procedure, no measurement twice."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from ma_hil.campaign.lock import WriterLock
from ma_hil.campaign.memory import MemoryLog
from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.record import Record
from ma_hil.campaign.schema import to_json
from ma_hil.campaign.session import Session
from ma_hil.campaign.sources import COMPUTED, SIMULATED, source_of
from ma_hil.campaign.writer import CampaignWriter
from ma_hil.channel.band import band_of, band_text, same_band
from ma_hil.channel.change import change
from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.loading import document_of, load_rig, rig_from
from ma_hil.rig.model import Rig
from ma_hil.safety.virtual_array import with_antennas

_Target = TypeVar("_Target")


@runtime_checkable
class _SweepsBand(Protocol):
    """A rig that transmits as soon as it is opened, over a band that its file may not give."""

    def limited_to_band(self, frequencies_hz: Floats) -> Self: ...


@contextmanager
def claimed(path: Path) -> Iterator[tuple[Record, WriterLock]]:
    """The campaign, read while no other process can write to it."""
    lock = WriterLock(path)
    try:
        yield read_campaign(path), lock
    finally:
        lock.release()


def names_its_rig(campaign: Record) -> bool:
    """Whether the file tells enough to open the rig again."""
    return bool(campaign.metadata.get("rig")) and not campaign.metadata.get("needs_program")


def rig_of(campaign: Record, rig_file: Path | None) -> Rig:
    """The rig to go on with. An edited rig file wins over the stored copy: the room may differ."""
    about = campaign.metadata
    if rig_file is not None:
        return load_rig(rig_file)
    if not names_its_rig(campaign):
        raise InputError(
            f"{campaign.path} was logged on a program's own platform. Pass that to resume(), "
            "or name its rig with --rig"
        )
    if about["rig_file"] and Path(about["rig_file"]).is_file():
        rig = load_rig(about["rig_file"])
        if document_of(rig) != _with_defaults(about["rig_as_filed"]):
            return rig
    return rig_from(about["rig"], str(campaign.path))


def limited_to_logged_band(campaign: Record, target: _Target) -> _Target:
    """`require_same` needs the open rig, which by then has swept whatever band it was set to."""
    if isinstance(target, _SweepsBand) and campaign.trace_frequencies_hz is not None:
        return target.limited_to_band(campaign.trace_frequencies_hz)
    return target


def require_same(campaign: Record, platform: AntennaPlatform, whole: bool) -> None:
    """Refuse a rig whose measurements would not belong with the logged ones.

    Only the geometry of a stand-in counts; `whole` is for the rig itself.
    """
    about: dict[str, Any] = campaign.metadata | {"source": campaign.source}
    now: dict[str, Any] = {"geometry": platform.geometry.as_dict()}
    if whole:
        now |= {"phase_reference": platform.phase_reference, "power_unit": platform.power_unit}
        now |= {"users": platform.users} if about["users"] else {}
        if campaign.source != "own platform":
            now |= {
                "source": source_of(platform.data_source, platform.settings(), about["simulated"])
            }
    if whole and not same_band(logged := campaign.trace_frequencies_hz, band := band_of(platform)):
        spaced = " (spaced otherwise)" * (band_text(logged) == band_text(band))
        raise InputError(
            f"cannot resume {campaign.path}: it was begun with {band_text(logged)}, and the rig "
            f"now has {band_text(band)}{spaced}. Put that back, or start anew"
        )
    if whole:
        for _, before, after in _analyser_changes(campaign, platform, "parameters"):
            raise InputError(
                f"cannot resume {campaign.path}: it was begun with the S-parameters {before}, and "
                f"the rig now has {after}. Put that back, or start anew"
            )
    if whole and campaign.source in COMPUTED:
        now |= {"settings": platform.settings(), "motion": asdict(platform.motion)}
    for key, before, after in _differences({key: about[key] for key in now}, now):
        raise InputError(
            f"cannot resume {campaign.path}: {key} has changed from {before!r:.200} to "
            f"{after!r:.200}. Put it back, name the original rig file with --rig, or start anew"
        )


def reopen(campaign: Record, lock: WriterLock | None, platform: AntennaPlatform) -> Session:
    """With no lock it is a dry run, which leaves the file alone."""
    past = [campaign.observation(row, as_measured=True) for row in range(len(campaign))]
    # With nothing logged yet, the start is where the antennas are now.
    start_mm = np.array(campaign.metadata["start_mm"]) if past else None
    loop = Loop(platform, past=past, start_mm=start_mm, late_flags=campaign.late_flags)
    log: CampaignWriter | MemoryLog
    if lock and campaign.path:
        log = CampaignWriter(campaign.path, lock, len(past), campaign.source not in COMPUTED)
        log.flagged(campaign.late_flags)  # one that the reader raised is not in the file yet
        log.put({"source": campaign.source, "simulated": campaign.source in SIMULATED})
    else:
        log = MemoryLog(past, campaign.late_flags, campaign.traces)
        if not same_band(campaign.trace_frequencies_hz, band_of(platform)):  # a stand-in's guess
            for each in platform, with_antennas(platform, 1):
                each.trace_frequencies_hz = campaign.trace_frequencies_hz
        rehearsed = {"dry_run": True, "source": "simulator", "simulated": True}
        log.put(campaign.metadata | rehearsed | {"earlier_s": loop.rig_time_s}, campaign.arrays)
    log.put({"status": "running", "start_mm": loop.start_mm})
    return Session(loop, log)


def rejoin(session: Session, campaign: Record, rig: Rig | None, done: str = "") -> None:
    """Note what has changed and, on a real rig, measure a known pose again."""
    loop, about = session.loop, campaign.metadata
    done = done or f"{campaign.planned.sum()} measurement(s)"
    loop.announce("resumed", f"resumed after {done}")
    if campaign.caution:
        loop.announce("warning", campaign.caution)
    # As read back, since an analyser's own settings are in no rig file.
    read_back = _analyser_changes(campaign, loop.platform, "power_dbm", "if_bandwidth_hz")
    changes = {key: values for key, *values in read_back}
    if rig and about.get("rig"):
        ignored = dict.fromkeys(("run", "track", "publish", "virtual_ports"))
        earlier = _with_defaults(about["rig"]) | ignored
        for key, *values in _differences(earlier, document_of(rig) | ignored):
            if not key.endswith((".port", ".uri", ".address", "name", "notes")):
                changes.setdefault(key, values)
    for key, (before, after) in changes.items():
        loop.announce("warning", f"{key} has changed from {before!r:.80} to {after!r:.80}")
    if loop.restored:
        return
    recall_last_rows(loop.platform, campaign)
    resumed = [*about.get("resumed_settings", []), loop.platform.settings()]
    session.log.put({"resumed_settings": resumed})
    if about["run"].get("check_steps_every") is not None and (rows := _unchecked(campaign)):
        loop.announce(
            "warning",
            f"measurements {rows[0] + 1} to {rows[-1] + 1} are in doubt: they were not checked "
            "for lost steps, and homing has hidden any. They are not flagged",
        )
    if about["kind"] == "track":  # which expects the room to have changed
        return
    usable = np.flatnonzero(campaign.good)
    # The strongest first, since a fade says little.
    for then in (
        loop.landmarks.strongest(campaign.frequency_hz[usable[-1]].item()) if len(usable) else ()
    ):
        with suppress(MoveRefused):
            now = loop.look(then, "recheck")
            found = change(
                then.measurement, now.measurement, about["phase_reference"] == "absolute"
            )
            where = f"at the pose of measurement {then.index + 1}"
            if lost := sorted({*now.measurement.silent} - {*then.measurement.silent}):
                loop.announce(
                    "warning",
                    f"user {lost[0]} is not heard as before {where}: the channel has moved, or "
                    "its transmitter is off or at another frequency",
                )
            elif not now.good:
                flags = ", ".join(now.measurement.flags)
                loop.announce("warning", f"the known pose is now flagged: {flags}")
            elif found.moved:
                loop.announce(
                    "warning", f"the channel has moved: {found} {where}. Check the position"
                )
            return


def recall_last_rows(platform: AntennaPlatform, campaign: Record) -> None:
    """Give the platform the details of the last good row at each frequency.

    A radio takes up its gain from them, and an analyser refuses another calibration.
    """
    good = np.flatnonzero(campaign.good).tolist()
    last_rows = dict(zip(campaign.frequency_hz[good].tolist(), good, strict=True))
    for hertz, row in last_rows.items():
        platform.recall_measurement(hertz, campaign.observation(row).measurement.details)


def _analyser_changes(
    campaign: Record, platform: AntennaPlatform, *keys: str
) -> Iterator[tuple[str, Any, Any]]:
    """Of those settings that an analyser told both then and now."""
    then = (campaign.metadata.get("settings") or {}).get("analyser")
    if isinstance(then, dict) and isinstance(now := platform.settings().get("analyser"), dict):
        for key in keys:
            if then.get(key) is not None and now.get(key) is not None:
                yield from _differences(then[key], now[key], f"analyser.{key}")


def _unchecked(campaign: Record) -> list[int]:
    """The good rows since the switches were last touched, or the rig last homed."""
    since = [e.measurements for e in campaign.events if e.kind in ("steps", "resumed")]
    since += [raised.measurements for raised in campaign.late_flags if raised.flag == "slipped"]
    first = max(since, default=0)
    return [row for row in np.flatnonzero(campaign.good).tolist() if row >= first]


def _with_defaults(document: dict[str, Any]) -> dict[str, Any]:
    """A stored rig with the keys that have been added since, so that they count as no change."""
    try:
        return document_of(rig_from(document))
    except InputError:  # its plug-in is gone
        return document


def _differences(before: Any, after: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    after = json.loads(to_json(after))
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _differences(before.get(name), after.get(name), f"{key}.{name}".lstrip("."))
    elif (
        key
        and isinstance(before, list)
        and before
        and isinstance(before[0], dict)
        and len(before) == len(after or ())
    ):
        for number, pair in enumerate(zip(before, after, strict=True), 1):
            yield from _differences(pair[0], pair[1], f"{key}[{number}]")
    elif before != after:
        yield key, before, after
