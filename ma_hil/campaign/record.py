"""What a campaign holds, as arrays."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.schema import FORMAT_VERSION, NUMBERS, Row
from ma_hil.campaign.sources import source_from
from ma_hil.campaign.traces import BAND, Traces
from ma_hil.geometry import Complexes, Floats, Geometry
from ma_hil.loop.observation import CHECKS, PLANNED, LateFlag, Observation
from ma_hil.platform import DataSource, Measurement


class Event(NamedTuple):
    time_s: float
    measurements: int  # how many had been taken
    kind: str
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """N measurements of M antennas and K users. Arrays are (N,) unless noted."""

    path: Path | None  # None if it was kept only in memory
    status: str  # running, complete, interrupted or failed
    metadata: dict[str, Any]
    events: list[Event]
    arrays: dict[str, Floats]  # a scan's plan, an optimizer's predicted map
    index: NDArray[np.int64]
    purpose: NDArray[np.str_]
    commanded_mm: Floats  # (N, M, 2)
    positions_mm: Floats  # (N, M, 2), as the stages reported them
    power: Floats  # (N, M, K), linear
    channel: Complexes  # (N, M, K); NaN where the rig gave no phase
    flags: list[list[str]]  # those raised later included
    time_s: Floats
    rig_time_s: Floats
    frequency_hz: Floats
    noise_power: Floats
    estimate_variance: Floats
    moves: Floats
    travel_mm: Floats
    refusals: Floats
    _rows: list[Row] = field(default_factory=list)
    late_flags: list[LateFlag] = field(default_factory=list)
    format_version: int = FORMAT_VERSION
    caution: str | None = None  # what is amiss with the file, though it can be read
    traces: Traces | None = None  # (N, F, M, K), read on use

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"<Record {self.path}: {self.status}, {len(self)} measurements>"

    @property
    def label(self) -> str:
        return self.path.name if self.path else str(self.metadata["kind"])

    @property
    def paused(self) -> bool:
        """Its `status` is then still running."""
        last = [e.kind for e in self.events if e.kind in ("paused", "continued", "resumed")][-1:]
        return self.status == "running" and last == ["paused"]

    @property
    def status_in_words(self) -> str:
        """To follow "the campaign"."""
        phrases = {"interrupted": "was interrupted", "failed": "has failed"}
        return "is paused" if self.paused else phrases.get(self.status, f"is {self.status}")

    @property
    def source(self) -> DataSource:
        about = self.metadata
        stated: DataSource | None = about.get("source")
        return stated or source_from(about.get("settings"), about.get("simulated", False))

    @property
    def trace_frequencies_hz(self) -> Floats | None:
        return self.arrays.get(BAND)

    @property
    def user_names(self) -> list[str]:
        """Those of an import's source; else numbers from 1."""
        names: list[str] | None = self.metadata.get("imported", {}).get("users")
        return names or [str(user + 1) for user in range(self.power.shape[2])]

    @property
    def plane(self) -> str:
        """What an import's source calls the two axes, as "xz"."""
        return str(self.metadata.get("imported", {}).get("plane", "xy"))

    @property
    def interpolated(self) -> bool:
        """Whether the rows come from a replayed map, between its samples."""
        channel = self.source == "replayed map" and self.metadata["settings"].get("channel")
        return isinstance(channel, dict) and "interpolated" in channel

    @property
    def over_band(self) -> bool:
        """Whether it is a search for the mean rate over the band."""
        return (self.metadata["kind"], self.metadata["run"].get("objective")) == ("run", "band")

    @cached_property
    def is_track(self) -> bool:
        """Also if it is the import of one. Its rows are of a room that may have changed."""
        return self.metadata["kind"] == "track" or bool((self.purpose == "hold").any())

    @cached_property
    def phase_segment(self) -> NDArray[np.int64]:
        """Absolute phases can be compared only among measurements with the same number."""
        return np.array([row[17] if len(row) > 17 else 0 for row in self._rows], dtype=np.int64)

    @cached_property
    def sweep(self) -> NDArray[np.int64]:
        """The number, from 1, of the sweep that each was taken on; 0 at rest."""
        return np.array([len(row) > 18 and (row[18] or 0) for row in self._rows], dtype=np.int64)

    @cached_property
    def position_std_mm(self) -> Floats:
        """(N, M, 2): the standard error of a position in motion. NaN where the rig told none."""
        return self._motion(19)

    @cached_property
    def velocity_mm_s(self) -> Floats:
        """(N, M, 2): 0 at rest, and NaN in motion if the rig told none."""
        return np.where(self.sweep[:, None, None] > 0, self._motion(20), 0.0)

    def _motion(self, column: int) -> Floats:
        untold = np.full(self.positions_mm.shape[1:], np.nan, "<f8").tobytes()
        data = b"".join((len(row) > column and row[column]) or untold for row in self._rows)
        return np.frombuffer(data, "<f8").reshape(self.positions_mm.shape)

    def coherent(self, rows: NDArray[np.bool_]) -> bool:
        """Whether the phases of these measurements can be compared, at each frequency."""
        hertz = self.frequency_hz[rows].tolist()
        segments = set(zip(hertz, self.phase_segment[rows].tolist(), strict=True))
        lasting = self.metadata["phase_reference"] == "absolute" and len(segments) == len(
            set(hertz)
        )
        # An import may lack some users at some positions.
        return lasting and not (np.isnan(self.channel[rows]) & ~np.isnan(self.power[rows])).any()

    @cached_property
    def good(self) -> NDArray[np.bool_]:
        """Which measurements have no flag."""
        return np.array([not flags for flags in self.flags], dtype=bool)

    @cached_property
    def planned(self) -> NDArray[np.bool_]:
        """Which belong to the search, scan or track itself, and not to the checks around it."""
        return np.isin(self.purpose, PLANNED)

    @cached_property
    def details(self) -> list[dict[str, Any]]:
        return [json.loads(row[15]) for row in self._rows]

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(**self.metadata["geometry"])

    def observation(self, row: int, as_measured: bool = False) -> Observation:
        """`as_measured` leaves out the flags that were raised later."""
        std_mm, velocity = (
            None if cell is None else np.frombuffer(cell, "<f8").reshape(-1, 2)
            for cell in self._rows[row][19:21] or (None, None)
        )
        measurement = Measurement(
            None if self._rows[row][13] is None else self.channel[row],
            power=self.power[row],
            noise_power=self.noise_power[row],
            estimate_variance=self.estimate_variance[row],
            flags=json.loads(self._rows[row][14]) if as_measured else self.flags[row],
            details=json.loads(self._rows[row][15]),
            position_std_mm=std_mm,
            velocity_mm_s=velocity,
        )
        if self.traces and (stored := self.traces.stored[row]):
            measurement.trace = stored
        index, purpose, time_s, rig_s, hertz, _, _, moves, travel, refusals = self._rows[row][:10]
        poses = self.commanded_mm[row], self.positions_mm[row]
        totals = rig_s, moves, travel, refusals, int(self.phase_segment[row]), int(self.sweep[row])
        return Observation(
            index, purpose, *poses, measurement, hertz, time_s, *totals, self.over_band
        )


def _left_open(rows: list[Row], late: list[LateFlag]) -> list[LateFlag]:
    """In a campaign that was cut off, a last row that is silent may not have had its look."""
    last = next((row for row in reversed(rows) if row[1] not in CHECKS), None)
    if not last or last[14] != "[]" or any(raised.index == last[0] for raised in late):
        return []
    silent = json.loads(last[15]).get("silent")
    return [LateFlag(rows[-1][0] + 1, last[0], "unconfirmed")] if silent else []


def columns(
    rows: list[Row], late: list[LateFlag], metadata: dict[str, Any], status: str
) -> dict[str, Any]:
    """The fields of a `Record` that come from its rows."""
    if status in ("interrupted", "failed"):
        late = late + _left_open(rows, late)
    antennas = len(metadata["geometry"]["regions_mm"])
    users = len(rows[0][12]) // (8 * antennas) if rows else metadata.get("users") or 1
    no_phase = np.full((antennas, users), complex(np.nan, np.nan), "<c16").tobytes()

    def stack(column: int, kind: str, width: int) -> NDArray[Any]:
        data = b"".join(row[column] or no_phase for row in rows)
        return np.frombuffer(data, kind).reshape(len(rows), antennas, width)

    flags: dict[int, list[str]] = {
        row[0]: [] if row[14] == "[]" else json.loads(row[14]) for row in rows
    }
    for raised in late:
        if raised.index in flags and raised.flag not in flags[raised.index]:
            flags[raised.index].append(raised.flag)
    numbers = np.array([row[2:10] for row in rows], dtype=float).reshape(-1, len(NUMBERS))
    return dict(zip(NUMBERS, numbers.T, strict=True)) | {
        "index": np.array([row[0] for row in rows], dtype=np.int64),
        "purpose": np.array([row[1] for row in rows], dtype=str),
        "commanded_mm": stack(10, "<f8", 2),
        "positions_mm": stack(11, "<f8", 2),
        "power": stack(12, "<f8", users),
        "channel": stack(13, "<c16", users),
        "flags": list(flags.values()),
        "late_flags": late,
        "_rows": rows,
    }
