"""Show how a job goes: on standard error or, in Jupyter, under the cell."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

from ma_hil.files.text import printable
from ma_hil.files.units import format_duration
from ma_hil.loop.observation import PLANNED, Observation

_REDRAW_S = 0.2


@contextmanager
def progress_bar() -> Iterator[tuple[Progress, TaskID]]:
    columns = TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn(), "left"
    console = Console(file=sys.stderr, highlight=False, force_jupyter=False)
    with Progress(
        *columns, console=console, speed_estimate_period=300, redirect_stdout=False
    ) as bar:
        yield bar, bar.add_task("starting", total=1.0)


@dataclass
class ProgressListener:
    bar: "Progress | _NotebookBar"
    task: TaskID
    done: int
    total: int | None
    time_budget_s: float | None

    def observed(self, observation: Observation) -> None:
        self.done += observation.purpose in PLANNED
        by_count = self.done / self.total if self.total else 0.0
        by_time = observation.rig_time_s / self.time_budget_s if self.time_budget_s else 0.0
        count = f"{min(self.done, self.total)}/{self.total}" if self.total else str(self.done)
        self.bar.update(
            self.task, completed=max(by_count, by_time), description=f"measured {count}"
        )

    def event(self, kind: str, text: str) -> None:
        if kind in ("warning", "paused", "continued", "resumed", "phase", "steps"):
            prefix = "warning: " if kind == "warning" else ""
            self.bar.console.print(prefix + printable(text), markup=False, soft_wrap=True)
        elif kind == "complete":
            # A scan in motion only estimates its total, and can be whole with fewer.
            fewer = f"measured {self.done}" if self.done < (self.total or 0) else None
            self.bar.update(self.task, completed=1.0, description=fewer if self.done else "done")


@contextmanager
def showing(
    done: int, total: int | None, time_budget_s: float | None
) -> Iterator[ProgressListener]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        bar = _NotebookBar()
        try:
            yield ProgressListener(bar, TaskID(0), done, total, time_budget_s)
        finally:
            bar.draw()
    else:
        with progress_bar() as (terminal, task):
            yield ProgressListener(terminal, task, done, total, time_budget_s)


class _NotebookBar:
    """Plain HTML, since Rich's bar would need ipywidgets."""

    def __init__(self) -> None:
        self.console = Console(file=sys.stderr, highlight=False, force_jupyter=False)
        self._share, self._text = 0.0, "starting"
        self._first: tuple[float, float] | None = None  # time and share; a resumed job is not at 0
        self._drawn_s = time.monotonic()
        self._shown = sys.modules["IPython"].display.display(
            self._forms(), raw=True, display_id=True
        )

    def update(self, task: TaskID, *, completed: float, description: str | None = None) -> None:
        self._share, self._text = min(completed, 1.0), description or self._text
        self._first = self._first or (time.monotonic(), completed)
        if time.monotonic() > self._drawn_s + _REDRAW_S:
            self.draw()

    def draw(self) -> None:
        self._drawn_s = time.monotonic()
        self._shown.update(self._forms(), raw=True)

    def _forms(self) -> dict[str, Any]:
        text = self._text
        if self._first and self._first[1] < self._share < 1:
            pace_s = (self._drawn_s - self._first[0]) / (self._share - self._first[1])
            text += f", {format_duration(pace_s * (1 - self._share))} left"
        html = f'<progress value="{self._share:.4f}"></progress> {escape(text)}'
        return {"text/html": html, "text/plain": text}
