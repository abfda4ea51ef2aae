"""What all jobs share: rehearse, open, log, show progress, and park."""

import logging
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ma_hil.api.campaign import Campaign, Comparison
from ma_hil.campaign.comparison.folder import finished
from ma_hil.campaign.resuming import names_its_rig
from ma_hil.campaign.session import Session
from ma_hil.campaign.sources import COMPUTED
from ma_hil.errors import InputError
from ma_hil.files.text import printable
from ma_hil.files.units import parse_pose
from ma_hil.files.writing import require_new
from ma_hil.geometry.plausibility import UnitDoubt
from ma_hil.loop.controls import Listener
from ma_hil.loop.interrupts import stopping
from ma_hil.loop.observation import Observation
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.loading import document_of
from ma_hil.rig.model import LocalRig, Rig, RunTable
from ma_hil.rig.origin import opened_from
from ma_hil.rig.plugins import load_plugin
from ma_hil.rig.units import doubts_about, require_confirmed_spacing, warn_of
from ma_hil.safety.guard import Guard
from ma_hil.safety.virtual_array import with_antennas
from ma_hil.watch.control import obeying

Callback = Callable[[Observation], object]
_OTHER_FORMATS = [
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".json",
    ".xls",
    ".xlsx",
    ".mat",
    ".npy",
    ".npz",
    ".nc",
    ".h5",
    ".html",
]


def stand_in(rig: Rig, required: bool, seed: int | None = None) -> AntennaPlatform | None:
    """The rig with no device opened: for dry runs, and to refuse a job before homing."""
    seed = rig.run.seed if seed is None else seed
    if rig.simulated:
        return rig.open(seed)
    if isinstance(rig, LocalRig):
        return _simulator(rig, seed)
    if required:
        raise InputError("a dry run needs a rig file with the limits in it, as the server's has")
    return None


def _simulator(like: LocalRig | AntennaPlatform, seed: int) -> AntennaPlatform:
    platform: AntennaPlatform = load_plugin("stand_in", "simulator")(like, seed)
    return platform


@contextmanager
def publishing(rig: Rig | None, address: str | None) -> Iterator[list[Listener]]:
    """The listeners for telemetry. Made before the rig is opened, as the port may be taken."""
    if not (address := address or (rig.publish.address if rig else None)):
        yield []
        return
    from ma_hil.remote.publisher import Publisher  # ZeroMQ is slow to import

    keys = (rig.publish.key, rig.publish.allow) if rig else (None, ())
    with closing(Publisher(address, *keys)) as publisher:
        yield [publisher]


@dataclass
class Job:
    """On a platform, which stays open; or on a rig, which is opened and closed for the job."""

    target: AntennaPlatform | Rig
    dry_run: bool
    progress: bool
    callback: Callback | None
    publish: str | None
    at_mm: Any
    rig: Rig | None = field(init=False)

    def __post_init__(self) -> None:
        if isinstance(self.target, Rig):
            self.rig = self.target
        elif not isinstance(self.target, AntennaPlatform):
            raise InputError(
                "this needs an instance of AntennaPlatform, or a rig from load_rig, "
                f"not {self.target!r:.200}"
            )
        elif self.at_mm is not None:
            raise InputError("at_mm is for a rig that is still to be opened; give it to `open`")
        else:
            opened = opened_from(self.target)
            self.rig = opened.rig if opened else None
        if not (self.callback is None or callable(self.callback)):
            raise InputError(
                f"callback must be a function of one observation, not {self.callback!r}"
            )
        if self.rig and self.at_mm is not None:
            self.at_mm = parse_pose(self.at_mm, self.rig.wavelength_mm)
        self._listeners: list[Listener] = []
        self._unit_doubts: list[UnitDoubt] = []

    def destination(self, out: Path | str | None) -> Path | None:
        """Where to log. A dry run leaves no file that could pass for measurements."""
        if out is not None and Path(out).suffix.lower() in _OTHER_FORMATS:
            logging.getLogger(__name__).warning(
                "a campaign is an SQLite file, even if it is named %s. Name it %s, and then use "
                "`ma-hil export` for CSV, MATLAB, numpy or netCDF, or `ma-hil report` for a page",
                out,
                Path(out).with_suffix(".sqlite"),
            )
        if out is None or self.dry_run:
            return None
        require_new(Path(out))
        return Path(out)

    def about(self, seed: int, park: bool) -> dict[str, Any]:
        """The campaign's metadata that tells how to open the rig again."""
        rig = self.rig
        if park and not (isinstance(rig, LocalRig) and rig.motion.park_mm):
            raise InputError("--park needs park_mm in the [motion] table of the rig file")
        about: dict[str, Any] = {"dry_run": self.dry_run, "park": park}
        if rig is None:
            return about
        return about | {
            "rig": document_of(rig),
            "rig_file": rig.filed and str(rig.filed.path),
            "rig_as_filed": rig.filed and rig.filed.document,
            "rig_seed": self._seed(seed),
            "simulated": rig.simulated,
            "needs_program": rig.needs_program,
        }

    def require_switches(self, platform: AntennaPlatform, run: RunTable) -> None:
        simulated = self.dry_run or platform.data_source in COMPUTED
        if run.check_steps_every is not None and not (platform.checks_steps or simulated):
            raise InputError(
                "the check for lost steps needs stages with switches on this computer, homed by "
                "this command; leave out --at, or --check-steps and check_steps_every"
            )

    @contextmanager
    def opening(
        self, seed: int, rehearse: Callable[[AntennaPlatform], object]
    ) -> Iterator[AntennaPlatform]:
        """The platform to work on. A real rig is opened only if its stand-in passes `rehearse`."""
        target, ours = self.target, isinstance(self.target, Rig)
        if isinstance(target, LocalRig):  # before it is opened, which may home it
            if not self.dry_run:
                target.require_confirmed()
            self._warn_of_units(target.unit_doubts())
        elif isinstance(target, AntennaPlatform):
            if not self.dry_run and _moves_real_antennas(target):
                require_confirmed_spacing(target.geometry)
            self._warn_of_units(doubts_about(target.geometry, target.motion))
        with ExitStack() as stack:
            if isinstance(target, Rig):
                platform = stand_in(target, self.dry_run, seed)
                if platform and not (self.dry_run or target.simulated):
                    rehearse(platform)
                    platform = None
            else:
                platform = _simulator(target, self._seed(seed)) if self.dry_run else target
            # A program's open platform publishes only if it asks to.
            published = self.rig if ours or self.publish else None
            self._listeners = stack.enter_context(publishing(published, self.publish))
            if isinstance(target, Rig):
                platform = stack.enter_context(platform or target.open(seed, self.at_mm))
            assert platform is not None
            if ours and not isinstance(target, LocalRig):  # only the open rig tells its geometry
                self._warn_of_units(doubts_about(platform.geometry))
            yield platform

    def _warn_of_units(self, doubts: list[UnitDoubt]) -> None:
        warn_of(doubts)
        self._unit_doubts = doubts

    @contextmanager
    def conducting(
        self, session: Session, about: dict[str, Any], counts: tuple[int, int | None, float | None]
    ) -> Iterator[None]:
        """Around the work of a session. However it ends, the log is closed.

        `counts` are the measurements done and planned, and the time budget.
        """
        path, loop = session.log.path, session.loop
        real = with_antennas(loop.platform, 1)
        try:
            with ExitStack() as stack:
                stack.enter_context(stopping(loop, guest=True))
                if self.progress:
                    from ma_hil.api.progress import showing  # Rich is slow to import

                    loop.listeners.append(stack.enter_context(showing(*counts)))
                loop.listeners += [*self._listeners, _Caller(self.callback, not self.progress)]
                stack.enter_context(session)
                if not loop.count:  # a resumed campaign has them already
                    for doubt in self._unit_doubts:
                        session.log.event("warning", str(doubt))
                if path:
                    stack.enter_context(obeying(path, loop))
                yield
                if about.get("park"):
                    Guard(real).move(about["rig"]["motion"]["park_mm"])
                if self.at_mm is not None and not self.dry_run:
                    session.log.put({"left_at_mm": real.positions()})
        except BaseException as error:
            with suppress(InputError):  # a full disk can keep even readers out
                if not self.dry_run:
                    _tell_what_is_left(error, Campaign.of(session.log.record()))
            raise

    def _seed(self, seed: int) -> int:
        """The simulator's: an open platform has had its own already."""
        opened = None if isinstance(self.target, Rig) else opened_from(self.target)
        return opened.seed if opened else seed


@dataclass
class _Caller:
    """Hands each observation to a program's callback, and with no bar each warning to logging."""

    callback: Callback | None
    warn: bool

    def observed(self, observation: Observation) -> None:
        if self.callback:
            self.callback(observation)

    def event(self, kind: str, text: str) -> None:
        if self.warn and kind == "warning":
            logging.getLogger("ma_hil").warning("%s", printable(text))


def _moves_real_antennas(platform: AntennaPlatform) -> bool:
    """Whether this job must check the spacing of the platform's real antennas.

    A server checks its own rig, and a virtual array has only one real antenna.
    """
    checked = getattr(platform, "has_own_guard", False)
    return platform.data_source == "hardware" and not (checked or platform.motion.in_turn)


def _tell_what_is_left(error: BaseException, campaign: Campaign) -> None:
    vars(error)["campaign"] = campaign
    if campaign.path and campaign.status != "complete":
        path, safe = campaign.path, f"{campaign.planned.sum()} measurement(s)"
        if isinstance(campaign, Comparison):
            path, safe = path.parent, f"{len(finished(campaign))} finished trial(s)"
        command = f"ma-hil resume {shlex.quote(str(path))}"
        call = f"resume({str(path)!r}, platform)"
        error.add_note(
            f"{safe} are safe in {path}. To go on: {command if names_its_rig(campaign) else call}"
        )
