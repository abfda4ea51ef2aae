"""Take up an unfinished campaign: the same rig, the same procedure, no measurement twice."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.campaign.lock import WriterLock
from ma_hil.campaign.reader import Campaign, open_campaign
from ma_hil.campaign.schema import to_json
from ma_hil.campaign.session import Session
from ma_hil.campaign.writer import CampaignWriter
from ma_hil.errors import InputError, MoveRefused
from ma_hil.loop.loop import Loop
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.drift import change
from ma_hil.rig.loading import document_of, load_rig, rig_from
from ma_hil.rig.model import Rig


@contextmanager
def claimed(path: Path) -> Iterator[tuple[Campaign, WriterLock]]:
    """The campaign, read while no other process can write to it."""
    lock = WriterLock(path)
    try:
        yield open_campaign(path), lock
    finally:
        lock.release()


def rig_of(campaign: Campaign, rig_file: Path | None) -> Rig:
    """The rig to go on with. An edited rig file wins over the stored copy: the room may differ."""
    about = campaign.metadata
    if rig_file is not None:
        return load_rig(rig_file)
    if not about.get("rig"):
        raise InputError(f"{campaign.path} was logged by a program; name its rig with --rig")
    if about["rig_file"] and Path(about["rig_file"]).is_file():
        rig = load_rig(about["rig_file"])
        if document_of(rig) != about["rig_as_filed"]:
            return rig
    return rig_from(about["rig"], str(campaign.path))


def require_same(campaign: Campaign, platform: AntennaPlatform, whole: bool) -> None:
    """Refuse a rig whose measurements would not belong with the logged ones.

    Only the geometry of a stand-in counts; `whole` is for the rig itself.
    """
    about = campaign.metadata
    now: dict[str, Any] = {"geometry": platform.geometry.as_dict()}
    if whole:
        now |= {"phase_reference": platform.phase_reference, "power_unit": platform.power_unit}
        now |= {"users": platform.users} if about["users"] else {}
    if whole and about["simulated"]:
        now |= {"settings": platform.settings(), "motion": asdict(platform.motion)}
    for key, before, after in _differences({key: about[key] for key in now}, now):
        raise InputError(
            f"cannot resume {campaign.path}: {key} has changed from {before!r:.200} to "
            f"{after!r:.200}. Put it back, name the original rig file with --rig, or start anew"
        )


def reopen(campaign: Campaign, lock: WriterLock, platform: AntennaPlatform) -> Session:
    past = [campaign.observation(row) for row in range(len(campaign))]
    # With nothing logged yet, the start is where the antennas are now.
    loop = Loop(
        platform, past=past, start_mm=np.array(campaign.metadata["start_mm"]) if past else None
    )
    log = CampaignWriter(campaign.path, lock, len(past), not campaign.metadata["simulated"])
    log.put({"status": "running", "start_mm": loop.start_mm})
    return Session(loop, log)


def rejoin(session: Session, campaign: Campaign, rig: Rig) -> None:
    """Note what has changed and, on a real rig, measure a known pose again."""
    loop, about = session.loop, campaign.metadata
    loop.announce("resumed", f"resumed after {campaign.planned.sum()} measurement(s)")
    ignored = {"run": None, "publish": None}
    for key, before, after in _differences(
        (about.get("rig") or {}) | ignored, document_of(rig) | ignored
    ):
        if about.get("rig") and not key.endswith((".port", ".uri", ".address", "name", "notes")):
            loop.announce("warning", f"{key} has changed from {before!r:.80} to {after!r:.80}")
    if loop.restored:
        return
    resumed = [*about.get("resumed_settings", []), loop.platform.settings()]
    session.log.put({"resumed_settings": resumed})
    recent = np.flatnonzero(campaign.good & campaign.planned)[-20:]
    # The strongest first, since a fade says little.
    for row in sorted(recent.tolist(), key=lambda row: -campaign.power[row].sum()):
        then = campaign.observation(row)
        try:
            now = loop.visit(then.commanded_mm, "recheck", then.frequency_hz)
        except MoveRefused:
            continue
        found = change(then.measurement, now.measurement, about["phase_reference"] == "absolute")
        if not now.good:
            loop.announce("warning", f"the known pose is now flagged: {now.measurement.flags}")
        elif found.moved:
            where = f"at the pose of measurement {row + 1}"
            loop.announce("warning", f"the channel has moved: {found} {where}. Check the position")
        return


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
