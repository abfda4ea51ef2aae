"""Which cases the benchmark runs. The reference scenario is `Case()`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ma_hil.platform import PhaseReference

TRACKED_S = 600.0


@dataclass(frozen=True)
class Case:
    users: int = 1
    power_dbm: float = -5.0  # on a map: the mean SNR of each link, in dB
    antennas: int = 4
    paths: int = 70
    pilots: int | None = 100  # as the paper counts them: symbols, over all measurements
    time_budget_s: float | None = None
    phase: PhaseReference = "absolute"
    map_checksum: int | None = None
    map_users: tuple[str, ...] = ()  # default: drawn at random
    room: str = ""  # "steps", "drift" or "still": if given, the rate counts all of `TRACKED_S`
    pace: float = 1.0  # how many times faster than usual that room changes

    @property
    def budget(self) -> int | None:
        """A measurement takes one pilot symbol for one user, and K + 1 for several."""
        return self.pilots and self.pilots // (1 if self.users == 1 else self.users + 1)


@dataclass(frozen=True)
class Point:
    x: float | str
    case: Case
    methods: tuple[str, ...]


@dataclass(frozen=True)
class Study:
    """One figure. Numbers on its x axis give curves of rate; words give a table of shares."""

    name: str
    title: str
    x_label: str
    points: tuple[Point, ...]
    draws: int = 30

    @property
    def timed(self) -> bool:
        """Whether every case has a time budget, so that the worst time and the thinking matter."""
        return all(point.case.time_budget_s for point in self.points)

    @property
    def tracked(self) -> bool:
        """If so, a trial's rig time is that in which the antennas moved."""
        return all(point.case.room for point in self.points)


PAPER = ("field", "csi", "zo-adamm", "zo-published", "random")
EVERY = (*PAPER, "cobyqa", "cma")
MOVING = ("field", "field-stopping", "swept-raster")
ONE, THREE = Case(), Case(users=3, pilots=160)


def _curves(name: str, title: str, base: Case, key: str, values: Iterable[int]) -> Study:
    labels = {"pilots": "pilot symbols", "power_dbm": "transmit power (dBm)"}
    points = (Point(x, replace(base, **{key: x}), PAPER) for x in values)  # type: ignore[arg-type]
    return Study(name, title, labels.get(key, key), tuple(points))


def _name(case: Case) -> str:
    return f"{case.users} user{'s' * (case.users > 1)}, {case.power_dbm:+g} dBm"


def _timed_name(case: Case) -> str:
    antennas = f"{case.antennas} antenna{'s' * (case.antennas > 1)}"
    magnitudes = "magnitudes only, " * (case.phase == "none")
    return f"{antennas}, {_name(case)}, {magnitudes}{case.time_budget_s:g} s"


def _within(case: Case, seconds: float) -> Case:
    return replace(case, pilots=None, time_budget_s=seconds)


def simulated_studies() -> list[Study]:
    powers = range(-20, 11, 5)
    four = [replace(base, power_dbm=power) for base in (ONE, THREE) for power in (-5, 10)]
    tenths = [replace(case, pilots=(case.pilots or 0) // 10) for case in four]
    blind = ("field", "zo-adamm", "random")
    phases = [
        Point("1 user, magnitudes only", replace(four[1], phase="none"), blind),
        Point("1 user, phase per capture", replace(four[1], phase="per_capture"), blind),
        Point("3 users, phase per capture", replace(four[3], phase="per_capture"), blind),
    ]
    alone = replace(four[1], antennas=1)
    peers = (*blind, "csi", "bayes")
    times = [
        Point("85 rig seconds", _within(alone, 85), (*peers, "field-stopping")),
        Point("100 measurements", alone, peers),
        Point("raster of 9 x 9", replace(alone, pilots=9 * 9), ("raster",)),
    ]
    against_the_clock = [
        *(_within(case, 25) for case in four[1::2]),
        *(_within(case, 40) for case in four[::2]),
        _within(alone, 55),
        _within(replace(alone, phase="none"), 70),
    ]
    moving = [Point(_timed_name(case), case, MOVING) for case in against_the_clock]
    tables = [
        ("shares", "The whole budget", [Point(_name(c), c, EVERY) for c in four]),
        ("shares-tenth", "A tenth of the budget", [Point(_name(c), c, PAPER) for c in tenths]),
        ("shares-phase", "Without absolute phase, +10 dBm", phases),
        ("rig-time", "One antenna, one user, +10 dBm", times),
        ("time-budget", "Against the clock", moving),
    ]
    return [
        _curves("pilots-1", "One user, -5 dBm", ONE, "pilots", (10, 20, 50, 100, 200)),
        _curves("power-1", "One user, 100 pilots", ONE, "power_dbm", powers),
        _curves("pilots-3", "Three users, -5 dBm", THREE, "pilots", (16, 40, 80, 160, 320)),
        _curves("power-3", "Three users, 160 pilots", THREE, "power_dbm", powers),
        _curves("paths", "Three users, -5 dBm, 160 pilots", THREE, "paths", (5, 20, 70, 150)),
        _curves("antennas", "Three users, -5 dBm, 160 pilots", THREE, "antennas", (3, 4, 6, 8)),
        *(Study(name, title, "case", tuple(points), 200) for name, title, points in tables),
    ]


def tracking_studies() -> list[Study]:
    base = Case(power_dbm=10, pilots=None, time_budget_s=TRACKED_S)
    steps, drift, still = (replace(base, room=room) for room in ("steps", "drift", "still"))
    rivals = ("track", "stay", "again-60", "again-120", "zo-running")
    others: dict[str, dict[str, Any]] = {
        "3 users": {"users": 3},
        "1 antenna": {"antennas": 1},
        "3x slower": {"pace": 1 / 3},
        "3x faster": {"pace": 3},
        "30x faster": {"pace": 30},
    }
    usual = (Point(case.room, case, rivals) for case in (steps, drift, still))
    varied = (
        Point(f"{case.room}, {name}", replace(case, **keys), rivals[:2])
        for name, keys in others.items()
        for case in (steps, drift)
    )
    title = f"A room that changes, +10 dBm, {TRACKED_S:g} s"
    return [
        Study("tracking", title, "room", tuple(usual), 50),
        Study("tracking-cases", title, "room", tuple(varied), 20),
    ]


def map_study(name: str, base: Case, counts: Iterable[int]) -> Study:
    """The share table on a measured map, for each number of users."""
    methods = tuple(m for m in EVERY if m != "csi" or base.phase == "absolute")
    cases = [replace(base, users=k, pilots=100 if k == 1 else 40 * (k + 1)) for k in counts]
    points = (Point(_name(case).split(",")[0], case, methods) for case in cases)
    return Study("map", f"{name}, {base.power_dbm:g} dB mean SNR", "case", tuple(points), 200)
