"""What commands print: results on standard output, progress and warnings on standard error."""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

from ma_hil.campaign.summary import in_words
from ma_hil.loop.observation import Observation


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary))
        return
    lines = in_words(summary)
    if summary.get("dry_run"):
        lines = [("Dry run", "no device was opened and nothing was written")] + [
            ("Expected time" if label == "Rig time" else label, text.removesuffix(" (simulated)"))
            for label, text in lines
            if label in ("Rig", "Measurements", "Motion", "Rig time", "Warning")
        ]
    else:
        lines.append(("Campaign", summary["file"]))
    for label, text in lines:
        print(f"{label:<14}{printable(text)}")


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


@contextmanager
def progress_bar() -> Iterator[tuple[Progress, TaskID]]:
    columns = TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn(), "left"
    console = Console(file=sys.stderr, highlight=False)
    with Progress(
        *columns, console=console, speed_estimate_period=300, redirect_stdout=False
    ) as bar:
        yield bar, bar.add_task("starting", total=1.0)


@dataclass
class ProgressListener:
    bar: Progress
    task: TaskID
    done: int
    total: int | None
    time_budget_s: float | None

    def observed(self, observation: Observation) -> None:
        self.done += observation.purpose in ("search", "scan")
        by_count = self.done / self.total if self.total else 0.0
        by_time = observation.rig_time_s / self.time_budget_s if self.time_budget_s else 0.0
        count = f"{self.done}/{self.total}" if self.total else str(self.done)
        self.bar.update(
            self.task, completed=max(by_count, by_time), description=f"measured {count}"
        )

    def event(self, kind: str, text: str) -> None:
        if kind in ("warning", "paused", "continued", "resumed"):
            prefix = "warning: " if kind == "warning" else ""
            self.bar.console.print(prefix + printable(text), markup=False, soft_wrap=True)
        elif kind == "complete":
            self.bar.update(self.task, completed=1.0)
