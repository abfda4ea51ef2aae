"""The trials that are still to do: one after the other on a platform, or side by side."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from rich.markup import escape

from ma_hil.api.comparing.trial import Trials, opened_again
from ma_hil.api.progress import ProgressListener
from ma_hil.api.workers import Unsendable, in_parallel
from ma_hil.campaign.comparison.folder import Trial, finished, set_aside, trial_folder, trial_key
from ma_hil.campaign.comparison.outcome import is_news
from ma_hil.campaign.comparison.results import best_pose, scant
from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.session import Session
from ma_hil.errors import MoveRefused
from ma_hil.files.writing import new_file
from ma_hil.loop.controls import Listener
from ma_hil.loop.observation import Observation
from ma_hil.procedures.lag import calibrate
from ma_hil.rig.model import Rig, RunTable
from ma_hil.safety.guard import Guard
from ma_hil.safety.sweeps import why_no_sweep

_REHEARSED = 3  # trials of a dry run


@dataclass
class Series:
    """`head` logs the comparison itself. With `rooms`, each trial opens that rig anew."""

    head: Session
    trials: Trials
    rooms: Rig | None
    done: dict[int, Trial] = field(init=False)

    def __post_init__(self) -> None:
        self.done = {trial["trial"]: trial for trial in finished(self.head.log.record())}
        self._folder = self.head.log.path and self.head.log.path.parent
        listeners = self.head.loop.listeners[1:]
        self._bar = next((each for each in listeners if isinstance(each, ProgressListener)), None)

    @property
    def waiting(self) -> list[int]:
        return [n for n in range(1, self.trials.plan.trials + 1) if n not in self.done]

    def rehearse(self) -> None:
        """Tell the time still to go, by the finished trials or else by a few simulated ones."""
        sample = list(self.done.values()) or [self._here(n) for n in self.waiting[:_REHEARSED]]
        times = len(self.waiting) / len(sample)
        searches = [search for trial in sample for search in trial["searches"]]
        expected = {
            "rig_time_s": times * sum(trial["rig_time_s"] for trial in sample),
            "measurements": round(times * sum(search["measurements"] for search in searches)),
            "scant": scant(sample, [entry.label for entry in self.trials.plan.entries]),
        }
        self.head.log.put({"expected": expected})

    def conduct(self, workers: int, scheduler: str | None) -> None:
        """A trial that was cut off is done again whole, so that its pairs are of one sitting."""
        if self._folder:
            for number in self.waiting:
                set_aside(self._folder / trial_folder(number))
        self.show(0.0)
        if self.rooms is None:
            self._prepare()
        elif scheduler or min(workers, len(self.waiting)) > 1:
            try:
                self._elsewhere(self.rooms, workers, scheduler)
            except Unsendable as error:
                if scheduler:
                    raise
                logging.getLogger(__name__).warning("%s; so the trials use one core", error)
                return self.conduct(1, None)
        for number in self.waiting:
            self._keep(self._here(number))
        if self.rooms is None:
            self._leave()

    def _leave(self) -> None:
        """At the last trial's best pose. Its search found a way there from the trial's start."""
        guard, last = Guard(self.head.loop.platform), self.done[max(self.done)]
        try:
            guard.move(best_pose(last))
        except MoveRefused:
            guard.move(last["start_mm"])
            guard.move(best_pose(last))

    def _prepare(self) -> None:
        """What no optimizer is to pay for, and what must be known before anything moves."""
        loop = self.head.loop
        if not loop.restored:
            first = loop.visit(None, "recheck").measurement
            for entry in self.trials.plan.entries:
                entry.search().require(loop.platform, first)
            if not why_no_sweep(loop.platform):
                calibrate(loop)
        elif self.done and self._folder:  # a simulator goes back to the end of its last trial
            run = read_campaign(self._folder / self.done[max(self.done)]["searches"][-1]["file"])
            last = run.observation(len(run) - 1)
            taken = loop.count + sum(trial["rows"] for trial in self.done.values())
            loop.platform.restore(taken, last.positions_mm, last.measurement)

    def _here(self, number: int) -> Trial:
        if self.rooms:
            return self.trials.in_own_room(number, self.rooms, self._folder, self._attend)
        return self.trials.run(number, self.head.loop.platform, self._folder, self._attend)

    def _elsewhere(self, rig: Rig, workers: int, scheduler: str | None) -> None:
        trials, folder = self.trials, self._folder and self._folder.absolute()

        def work(number: int) -> Callable[[], tuple[Trial, dict[str, bytes]]]:
            if scheduler:
                room = opened_again(rig, trials.plan.room_seed(number))
                return partial(trials.far_away, number, room, bool(folder))
            return lambda: (trials.in_own_room(number, rig, folder), {})

        pieces = ((number, work(number)) for number in self.waiting)
        with closing(in_parallel(pieces, workers, scheduler)) as results:
            for _, (trial, files) in results:
                if folder:
                    for name, content in files.items():
                        with new_file(folder / name) as file:
                            file.write(content)
                self._keep(trial)

    def _keep(self, trial: Trial) -> None:
        self.head.log.put({trial_key(trial["trial"]): trial})
        self.done[trial["trial"]] = trial
        self.show(0.0)

    def _attend(self, number: int, place: int, label: str) -> Listener:
        self.head.loop.go(None)  # an order to pause or stop the whole holds between two searches
        others = self.head.loop.listeners[1:]
        run = self.trials.plan.entries[0].run
        return _Relay(self, others, self._bar, f"trial {number}, {label}", place, run)

    def show(self, searches: float, now: str = "") -> None:
        if self._bar:
            plan, done = self.trials.plan, len(self.done)
            share = (done + searches / len(plan.entries)) / plan.trials
            text = f"{done}/{plan.trials} trials done" + f"; {escape(now)}" * bool(now)
            self._bar.bar.update(self._bar.task, completed=share, description=text)


@dataclass
class _Relay:
    """Passes what one campaign of a trial hears on to those who listen to the whole."""

    series: Series
    listeners: list[Listener]
    bar: Listener | None
    name: str
    place: int
    run: RunTable

    def observed(self, observation: Observation) -> None:
        for listener in self.listeners:
            if listener is not self.bar:
                listener.observed(observation)
        by_time = observation.rig_time_s / (self.run.time_budget_s or np.inf)
        spent = min(max(observation.index / self.run.most_measurements, by_time), 1.0)
        self.series.show(self.place and self.place - 1 + spent, self.name)

    def event(self, kind: str, text: str) -> None:
        if is_news(kind, text) or kind in ("paused", "continued"):
            for listener in self.listeners:
                listener.event(kind, f"{self.name}: {text}")
