"""Whether two measurements of one pose tell of the same channel."""

import re
from dataclasses import dataclass

import numpy as np

from ma_hil.platform import Measurement

WITHDRAWN = "withdrawn"  # the kind of an event that cancels the change between the same two rows
_TOLERATED = 0.12  # of the amplitude, which is about 1 dB or 7 degrees
_BETWEEN = re.compile(r"between measurements (\d+) and (\d+)")


@dataclass(frozen=True)
class Change:
    power_db: float
    phase_deg: float | None  # only where phase lasts across captures
    moved: bool  # by more than the tolerance plus what noise explains

    def __str__(self) -> str:
        phase = "" if self.phase_deg is None else f" and {self.phase_deg:+.0f} degrees"
        return f"{self.power_db:+.2f} dB{phase}"


def change(then: Measurement, now: Measurement, coherent: bool) -> Change:
    before, after = np.sqrt(np.abs(then.power)), np.sqrt(np.abs(now.power))
    difference, phase = np.linalg.norm(after - before), None
    if coherent and then.channel is not None and now.channel is not None:
        difference = np.linalg.norm(now.channel - then.channel)
        phase = float(np.angle(np.vdot(then.channel, now.channel), deg=True))
    noise = np.sqrt(then.estimate_variance + now.estimate_variance) * (np.sqrt(before.size) + 2)
    ratio = (np.sum(after**2) + 1e-300) / (np.sum(before**2) + 1e-300)
    moved = difference > _TOLERATED * np.linalg.norm(before) + noise
    return Change(float(10 * np.log10(ratio)), phase, bool(moved))


def between(last_before: int, first_after: int) -> str:
    """How the text of a "change" event names two rows. An event has no other place for them."""
    return f"between measurements {last_before + 1} and {first_after + 1}"


def rows_named(text: str) -> list[int]:
    named = _BETWEEN.search(text)
    return [int(number) - 1 for number in named.groups()] if named else []
