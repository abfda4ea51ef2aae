"""What there is to draw of a campaign at one frequency: its samples, and the field between them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.changes import changes
from ma_hil.campaign.interpolated import between, grid_axes
from ma_hil.campaign.map_samples import MapSamples, average_repeats, map_frequencies, samples_at
from ma_hil.campaign.rates import decibels
from ma_hil.campaign.record import Record
from ma_hil.campaign.timeline import RECENT_S
from ma_hil.files.units import format_duration, format_frequency
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.motion import MotionModel
from ma_hil.report.style import USUAL, Style, plain, power_column, sources
from ma_hil.safety.margins import Limits

_MOST_CELLS = 160_000  # of an interpolated map: about as many as it has pixels
_ORIGINS = {"import": "imported", "simulator": "simulated", "replayed map": "replayed"}


class Line(NamedTuple):
    """A place on it is `point @ direction - offset_mm`."""

    direction: Floats
    offset_mm: float
    name: str
    shared: bool  # by all antennas; else each has its own, in parallel

    def along(self, points_mm: Floats) -> Floats:
        return np.asarray(points_mm @ self.direction - self.offset_mm)


class Model(NamedTuple):
    """The field between the samples, on a grid (y, x) or a line. Last come the drawn users."""

    name: str
    points_mm: Floats
    power: Floats
    std: Floats
    channel: Complexes | None = None


@dataclass(frozen=True)
class Samples:
    measured: MapSamples
    users: list[int]  # those to draw

    @classmethod
    def of(
        cls, campaign: Record, frequency_hz: float | None = None, style: Style = USUAL
    ) -> "Samples":
        """By default at the lowest frequency that was measured."""
        if frequency_hz is None:
            frequency_hz = min(map_frequencies(campaign).tolist(), default=None)
        measured = samples_at(campaign, frequency_hz)
        if campaign.is_track:  # earlier samples are of another room
            now_s = campaign.rig_time_s[measured.rows].max()
            since_s = max([now_s - RECENT_S, *(each["latest_s"] for each in changes(campaign))])
            measured = measured.only(campaign.rig_time_s >= min(since_s, now_s))
        return cls(measured, style.users_of(campaign))

    @property
    def campaign(self) -> Record:
        return self.measured.campaign

    @property
    def frequency_hz(self) -> float:
        return self.measured.frequency_hz

    @property
    def rows(self) -> NDArray[np.bool_]:
        return self.measured.rows

    @property
    def phase_rows(self) -> NDArray[np.bool_] | None:
        """The most rows whose phases can be compared."""
        segment = self.measured.largest_segment
        return segment.rows if segment.coherent and not self.campaign.is_track else None

    @property
    def wavelength_mm(self) -> float:
        return self.measured.wavelength_mm

    @property
    def is_run(self) -> bool:
        return self.campaign.metadata["kind"] != "scan" or self.campaign.is_track

    @property
    def swept(self) -> bool:
        return self.measured.in_motion

    @property
    def origin(self) -> str:
        """What to call the samples. An import may well come from a solver."""
        return _ORIGINS.get(self.campaign.source, "measured")

    @property
    def note(self) -> str:
        note = f"{format_frequency(self.frequency_hz)}, {sources([self.campaign])}"
        if not self.campaign.is_track:
            return note
        first_s, last_s = self.campaign.rig_time_s[self.rows][[0, -1]]
        if self.model and not self.line:
            return f"at {format_duration(self.campaign.metadata['predicted_s'])}; {note}"
        return f"samples of the last {math.ceil(last_s - first_s) or 1} s; {note}"

    @property
    def unit(self) -> str:
        return str(self.campaign.metadata["power_unit"])

    @property
    def power_column(self) -> str:
        return power_column(self.unit)

    def who(self, user: int) -> str:
        """Nothing, if there is only one."""
        names = self.campaign.user_names
        return f"user {plain(names[user], 16)}" if len(names) > 1 else ""

    def levels(self, user: int, antenna: int | slice = slice(None)) -> tuple[Floats, Floats]:
        """Points (N, 2), and their powers in dB."""
        points, power = _of_antennas(self.measured, self.measured.power[:, user], antenna)
        return points, decibels(power)

    def phases(self, user: int, antenna: int | slice = slice(None)) -> tuple[Floats, Complexes]:
        """Points (N, 2), and their channels."""
        segment = self.measured.largest_segment
        return _of_antennas(segment, segment.channel[:, user], antenna)

    def columns(self, points_mm: Floats, style: Style) -> dict[str, Floats]:
        """Of a figure's data."""
        places = np.moveaxis(style.length(points_mm, self.wavelength_mm), -1, 0)
        names = (f"{axis}_{style.unit}" for axis in self.campaign.plane)
        return dict(zip(names, places, strict=True))

    @cached_property
    def marks(self) -> dict[str, Floats]:
        """A search's start and its final pose, or where a track has come to."""
        campaign, about = self.campaign, self.campaign.metadata
        if campaign.is_track and "final_mm" not in about:
            return {"last": campaign.positions_mm[-1]}
        if campaign.is_track:
            return {"final": np.array(about["final_mm"])}
        if about["kind"] != "run":
            return {}
        final = {"final": np.array(about["final_mm"])} if "final_mm" in about else {}
        return {"start": start_of(campaign)} | final

    @cached_property
    def line(self) -> Line | None:
        """If a scan's antennas each keep to a line, or a search's to one slide."""
        poses, limits = self.campaign.positions_mm[self.rows], self.campaign.geometry
        if self.is_run and not (limits.low_mm.min(axis=0) == limits.high_mm.max(axis=0)).any():
            return None
        if self.campaign.is_track:  # whose recent rows may all be at one pose
            poses = np.stack([limits.low_mm, limits.high_mm])
        direction = self._direction(poses - poses.mean(axis=(0, 1)))
        shared = direction is not None
        if not shared and np.ptp(poses, axis=0).any():
            direction = self._direction(poses - poses.mean(axis=0))
        if direction is None:
            return None
        if abs(direction[axis := int(abs(direction).argmax())]) > 0.9999:
            return Line(np.eye(2)[axis], 0.0, self.campaign.plane[axis], shared)
        along = poses[:, 0] @ direction
        sign = 1 if along[0] <= along.mean() else -1  # from where it began
        return Line(sign * direction, (sign * along).min(), "distance along the line", shared)

    def _direction(self, offsets_mm: Floats) -> Floats | None:
        points = offsets_mm.reshape(-1, 2)
        spreads, directions = np.linalg.eigh(points.T @ points / len(points))
        across, along = np.sqrt(spreads.clip(0))
        wobble_mm = max(min(along / 50, self.wavelength_mm / 40), 0.05)
        return np.asarray(directions[:, 1]) if across <= wobble_mm else None

    @cached_property
    def model(self) -> Model | None:
        """An optimizer's own map; else, for rows taken in motion, their interpolation."""
        campaign, line = self.campaign, self.line
        predicted = "predicted_power" in campaign.arrays
        # A track that was resumed has its earlier map until it ends.
        stale = campaign.metadata.get("predicted_s", -1) < campaign.rig_time_s[-1]
        if campaign.is_track and (stale or not predicted):
            return None
        if predicted:
            names = "x_mm", "y_mm", "power", "power_std"
            x, y, power, std = (campaign.arrays[f"predicted_{name}"] for name in names)
            return Model(
                "predicted",
                np.stack(np.meshgrid(x, y), axis=-1),
                power[..., self.users],
                std[..., self.users],
            )
        if not self.swept or (line and not line.shared):
            return None
        if line:
            places = campaign.positions_mm[self.rows].reshape(-1, 2)
            along = line.along(places)
            points = np.linspace(places[along.argmin()], places[along.argmax()], 2000)
        else:
            axes = grid_axes(campaign, self.frequency_hz, None, _MOST_CELLS)
            points = np.stack(np.meshgrid(*axes), axis=-1)
        found = between(self.measured, points.reshape(-1, 2), self.users)
        shape = *points.shape[:-1], -1
        power, std = found.power.reshape(shape), found.power_std.reshape(shape)
        channel = None if found.channel is None else found.channel.reshape(shape)
        return Model("interpolated", points, power, std, channel)


def _of_antennas(
    samples: MapSamples, values: NDArray[Any], antenna: int | slice
) -> tuple[Floats, NDArray[Any]]:
    antennas = np.arange(samples.campaign.power.shape[1])[antenna]
    chosen = np.isin(samples.antenna, antennas) & ~np.isnan(values)
    return samples.points_mm[chosen], values[chosen]


def start_of(run: Record) -> Pose:
    """The pose from which a search's gain is counted."""
    if len(verified := run.positions_mm[run.purpose == "start"]):
        return np.asarray(verified[0])
    # The antennas may have stood outside their regions, as at a home switch.
    limits = Limits(run.geometry, MotionModel(**run.metadata["motion"]))
    return limits.entry(np.array(run.metadata["start_mm"]))


def averaged(points_mm: Floats, values: NDArray[Any]) -> tuple[Floats, NDArray[Any]]:
    """The distinct points, with the mean of the repeats: of channels, or of dB as powers."""
    if np.iscomplexobj(values):
        return average_repeats(points_mm, values)
    distinct, power = average_repeats(points_mm, 10 ** (values / 10))
    return distinct, decibels(power)
