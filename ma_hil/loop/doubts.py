"""One capture cannot tell a fade from a dead transmitter, but the antenna can go and look.

A platform raises a doubt in a measurement's details: `silent` lists the users (from 1) that it
could not hear, and `retract` says that the `last` so many measurements before it were wrong.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Protocol

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.loop.landmarks import Landmarks
from ma_hil.loop.observation import Observation
from ma_hil.platform import Measurement

# Faults that pass, so that a scan takes such a row again.
RETAKEN = frozenset(
    {
        "broken_capture",
        "foreign_tone",
        "not_heard",
        "phase_jump",
        "position_uncertain",
        "slipped",
        "stronger_tone",
        "unconfirmed",
    }
)
_REPEATS_TO = 0.06  # of the amplitude: what a stage's own error may change between two visits


class Looker(Protocol):
    landmarks: Landmarks
    spare_looks: float

    def look(self, known: Observation) -> Observation: ...
    def flag(self, indices: Iterable[int], flag: str, why: str) -> None: ...


def retraction(seen: Observation, captures: Iterable[int] = ()) -> tuple[range, str, str] | None:
    """The rows that this measurement proves wrong, with their flag and the reason.

    A platform counts captures, and a track averages many of them into one row. `captures` gives
    their number for the rows before this one, the latest first. Beyond those, a row is one capture.
    """
    told = seen.measurement.details.get("retract")
    if not (isinstance(told, dict) and {"last", "flag"} <= told.keys()):
        return None
    left = int(told["last"])
    first = seen.index
    for count in captures:
        if left <= 0:
            break
        left -= count
        first -= 1
    rows = range(max(first - max(left, 0), 0), seen.index)
    return rows, str(told["flag"]), str(told.get("why", ""))


def unconfirmed(taken: Measurement) -> Measurement:
    """For a row after which there is no going to look."""
    return taken.flagged("unconfirmed") if taken.silent and not taken.flags else taken


def settle_silence(loop: Looker, seen: Observation) -> None:
    """A silent row stays good only if a strong pose is heard and this one is then silent again."""
    if seen.good and (users := seen.measurement.silent):
        verdict: tuple[str, str] | None = "unconfirmed", "the budget left no room to look"
        if loop.spare_looks >= 2:
            verdict = _look(loop, seen, users)
        if verdict:
            names = ", ".join(map(str, users))
            loop.flag([seen.index], verdict[0], f"user {names} was silent, and {verdict[1]}")


def _look(loop: Looker, seen: Observation, users: list[int]) -> tuple[str, str] | None:
    for landmark in loop.landmarks.near(seen):
        with suppress(MoveRefused):
            there = _look_at(loop, landmark)
            break
    else:
        return "unconfirmed", "no strong pose is known to tell a fade by"
    if set(users) & set(there.measurement.silent):
        return "not_heard", "then also at a strong pose, so that was no fade"
    if there.good:
        with suppress(MoveRefused):
            again = _look_at(loop, seen)
            if again.good:
                return None if _agree(seen, again, users) else ("not_heard", "is heard there now")
    return "unconfirmed", "the look that was to tell a fade failed"


def _look_at(loop: Looker, known: Observation) -> Observation:
    """A look is a row like any other, and is wrong if it misses a user that was heard there."""
    seen = loop.look(known)
    if seen.good and set(seen.measurement.silent) - set(known.measurement.silent):
        loop.flag([seen.index], "not_heard", "a user was silent where it had been heard")
    return seen


def _agree(first: Observation, second: Observation, users: list[int]) -> bool:
    both = first.measurement, second.measurement
    a, b = (np.sqrt(np.abs(taken.power[:, np.subtract(users, 1)])) for taken in both)
    deviation = np.sqrt(np.mean([taken.estimate_variance for taken in both]))
    return bool((np.abs(a - b) <= _REPEATS_TO * np.maximum(a, b) + 2.5 * deviation).all())
