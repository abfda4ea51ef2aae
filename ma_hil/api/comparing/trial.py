"""One trial: the baseline, and then for each optimizer the start, its search and the baseline."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ma_hil.campaign.comparison.folder import Trial, file_name, trial_folder
from ma_hil.campaign.comparison.outcome import baseline_check, search_result
from ma_hil.campaign.record import Record
from ma_hil.campaign.session import Session
from ma_hil.errors import MoveRefused
from ma_hil.geometry import Floats, Pose
from ma_hil.loop.controls import Listener
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.scan import Plan
from ma_hil.procedures.search import Search
from ma_hil.procedures.thinking import thinking
from ma_hil.procedures.trials.plan import TrialPlan
from ma_hil.rig.model import Rig, RunTable
from ma_hil.safety.guard import Guard
from ma_hil.safety.margins import Limits
from ma_hil.watch.control import obeying

Attend = Callable[[int, int, str], Listener]  # given the trial, the place in it, and who is next


def opened_again(rig: Rig, seed: int) -> AntennaPlatform:
    """Without the warnings, such as of a map's units, that it gave the first time."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        return rig.open(seed)
    finally:
        logging.disable(before)


def _last_move_s(run: Record, limits: Limits) -> float:
    """To the final pose, as the budget counts it. The real way leads by the start, to verify it."""
    here, final = run.commanded_mm[run.planned][-1:], np.array(run.metadata["final_mm"])
    if not len(here) or limits.motion.in_turn or np.array_equal(here[0], final):
        return 0.0
    due_s = limits.way_s(here[0], [final])
    with suppress(MoveRefused):
        due_s = limits.duration_s(here[0], final)
    # The rig may be quicker than its motion model.
    taken_s = run.rig_time_s[run.purpose == "final"][:1] - run.rig_time_s[run.planned][-1]
    return float(taken_s.min(initial=due_s))


@dataclass(frozen=True)
class Trials:
    """All that a trial depends on, apart from its number and its platform."""

    plan: TrialPlan
    baseline_mm: Pose
    about: Mapping[str, Any]  # the metadata that its campaigns have in common

    def in_own_room(
        self, number: int, rig: Rig, folder: Path | None, attend: Attend | None = None
    ) -> Trial:
        # One BLAS thread as in a worker, which then rounds the same.
        with thinking, opened_again(rig, seed := self.plan.room_seed(number)) as platform:
            return self.run(number, platform, folder, attend, seed)

    def far_away(
        self, number: int, platform: AntennaPlatform, kept: bool
    ) -> tuple[Trial, dict[str, bytes]]:
        """On a worker that shares no disk with us: it is sent its room, and sends its files."""
        with TemporaryDirectory() as name, platform:
            folder, seed = Path(name), self.plan.room_seed(number)
            trial = self.run(number, platform, folder if kept else None, None, seed)
            files = folder.glob("*/*.sqlite")
            return trial, {f.relative_to(folder).as_posix(): f.read_bytes() for f in files}

    def run(
        self,
        number: int,
        platform: AntennaPlatform,
        folder: Path | None,
        attend: Attend | None = None,
        room_seed: int | None = None,
    ) -> Trial:
        began_s, searches = platform.clock_s(), self.plan.searches(number)
        start = self.plan.start(number, Guard(platform).limits, self.baseline_mm)
        about = {**self.about, "trial": number}
        about |= {} if room_seed is None else {"rig_seed": room_seed}
        checks, results, rows = [], [], 0

        @contextmanager
        def logged(
            place: int, label: str, run: RunTable, more: dict[str, Any], arrays: dict[str, Floats]
        ) -> Iterator[Session]:
            nonlocal rows
            listeners = [attend(number, place, label)] if attend else []
            name = f"{trial_folder(number)}/{file_name(place, label)}"
            session = Session.begin(folder and folder / name, platform, run, about | more, arrays)
            since_s = platform.clock_s() - session.loop.rig_time_s - began_s
            session.loop.listeners += listeners
            with session, ExitStack() as stack:
                if session.log.path:
                    stack.enter_context(obeying(session.log.path, session.loop))
                yield session
            record = session.log.record()
            rows += len(record)
            checks.append(baseline_check(record, since_s))
            if place:
                found = search_result(record, _last_move_s(record, session.loop.limits))
                results.append(
                    {"optimizer": label, "place": place, "file": folder and name} | found
                )

        first = searches[0][1].run
        scan = Plan.of(self.baseline_mm[None], [platform.geometry.frequency_hz], first.verify, True)
        opening = {"kind": "scan", "planned": first.verify}
        with logged(0, "baseline", RunTable(), opening, scan.as_arrays()) as session:
            scan(session.loop)
        for place, (label, search) in enumerate(searches, 1):
            Guard(platform).move(start)  # before the search's clock starts
            with logged(place, label, search.run, {}, {}) as session:
                self._search(session, search, start)
        return {
            "trial": number,
            "room_seed": room_seed,
            "start_mm": start.tolist(),
            "rig_time_s": round(platform.clock_s() - began_s, 6),
            "rows": rows,
            "searches": results,
            "checks": [check for check in checks if check],
        }

    def _search(self, session: Session, search: Search, start: Pose) -> None:
        session.search(search)
        loop = session.loop
        try:
            loop.go(self.baseline_mm)
        except MoveRefused:  # in a crowded region; this way is known to be open
            loop.go(start)
        for _ in range(search.run.verify):
            loop.visit(self.baseline_mm, "drift")
