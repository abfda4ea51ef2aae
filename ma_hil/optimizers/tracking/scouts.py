"""Which antennas should go and look, and where: a tour must gain more than it costs.

Both are in bit/Hz. A tour costs the rate that its antenna would have had at its own place. It gains
what better places may be found along it, for as long as they can be expected to last.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.objectives import complex_normal
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.outcome import worth_of
from ma_hil.optimizers.placement import merit
from ma_hil.optimizers.tracking.allowance import Means
from ma_hil.safety.routing import is_clear

_SWATH = 0.27  # wavelengths to either side of a way, over which it tells the field
_TAIL = 1.25  # magnitudes have higher peaks than the Gaussian that stands for them
_SAMPLES = 4  # that a pass takes of one peak
_WEAR = 0.1  # bit/s/Hz: what moving costs an antenna, even where it loses nothing
_DRAWS, _WIDE = 40, 1.6  # draws are so much wider than the belief, since the rare ones count
_CELLS, _TARGETS, _ENDS = 450, 130, 90
_ALONG = ((np.arange(8) + 0.5) / 8)[:, None, None]


@dataclass(frozen=True)
class _Tours:
    """One antenna's: straight home, and then by way of each of `ends`."""

    ends: NDArray[np.intp]
    seen: Floats  # (tours, targets): how much of each it tells
    cost: Floats
    length_mm: Floats  # infinite if it would take too long


class Scouts:
    def __init__(self, model: Model, task: Task) -> None:
        self._model, self._task, grid = model, task, model.grid
        self._wavelength_mm = wavelength_mm = grid.geometry.wavelength_mm
        stride = max(2, int(np.ceil(np.sqrt(len(grid.points_mm) / _CELLS))))
        x, y = (np.arange(len(axis)) // stride * stride for axis in (grid.x_mm, grid.y_mm))
        self._cells, self._cell_of = np.unique(y[:, None] * len(x) + x, return_inverse=True)
        self._points_mm, self._allowed = grid.points_mm[self._cells], grid.allowed[:, self._cells]
        pitches = [np.median(np.diff(a)) * stride for a in (grid.x_mm, grid.y_mm) if len(a) > 1]
        self._size = float(np.prod(np.array(pitches) / (wavelength_mm / 2)))  # in peaks
        self._aims: dict[int, int] = {}

    def goals(self, home: Pose, lasting_s: float, speed_mm_s: float, means: Means) -> Pose:
        """For each antenna, the far end of its tour, or its place in `home` if none pays."""
        here, goals = self._task.positions_mm, home.copy()
        worth, losses = self._worth(home)
        targets = np.argsort(-worth)[:_TARGETS]
        worth = (lasting_s * self._size * worth[targets]).astype(np.float32)
        tours = {
            antenna: self._tours(antenna, home[antenna], targets, loss, speed_mm_s, means.moving_s)
            for antenna, loss in enumerate(losses)
        }
        taken, aims, left_mm = here.copy(), {}, means.travel_mm
        while len(tours) > (self._model.phase == "per_capture"):  # one tells each capture's phase
            # The first of each antenna's tours is straight home.
            net = {a: tour.seen @ worth - tour.cost for a, tour in tours.items()}
            net = {a: np.where(tours[a].length_mm < left_mm, v - v[0], 0) for a, v in net.items()}
            antenna = max(net, key=lambda a: net[a].max())
            tour = tours.pop(antenna)
            for choice in np.argsort(-net[antenna])[:20]:
                if net[antenna][choice] <= 0:
                    break
                taken[antenna] = self._points_mm[tour.ends[choice - 1]]
                if is_clear(here, taken, self._task.geometry):
                    goals[antenna], aims[antenna] = taken[antenna], tour.ends[choice - 1]
                    worth *= 1 - tour.seen[choice]
                    left_mm -= tour.length_mm[choice]
                    break
                taken[antenna] = here[antenna]
        self._aims = aims
        return goals

    def _possible(self) -> tuple[Complexes, Floats]:
        """Fields (draws, K, cells) that a look may reveal, at a noise power of 1; and weights."""
        model, users = self._model, len(self._model.beliefs)
        rough, noise = np.transpose([[(b.roughness, b.noise) for b in model.beliefs]], (2, 1, 0))
        mean, variance = model.means()[:, self._cells], model.variances()[:, self._cells]
        smooth = np.maximum(variance - rough, 0)
        told = smooth**2 / (smooth + (rough + noise) / _SAMPLES)  # what one pass can find out
        half = complex_normal(self._task.rng, (_DRAWS // 2, users, 1))
        draws, wide = np.vstack([half, -half]), _WIDE ** (1 / users**0.5)
        draws = draws.real.astype(complex) if model.phase == "none" else draws
        weights = np.exp(-(wide**2 - 1) * squared(draws).sum(axis=(1, 2)))
        draws *= _TAIL * 2**0.5 if model.phase == "none" else 1
        fields = worth_of(model, mean + wide * draws * np.sqrt(told), variance - told)
        return fields, weights / weights.sum()

    def _worth(self, home: Pose) -> tuple[Floats, Floats]:
        """By cell: the rate that knowing it would gain; and the rate each antenna loses there."""
        model, (fields, weights) = self._model, self._possible()
        rows = worth_of(model, *model.smooth(home)).T * model.levels[:, None]
        crowded = model.grid.crowded_by(home)[:, self._cells]
        best, sure, losses = np.zeros((_DRAWS, len(self._cells))), np.zeros(len(self._cells)), []
        for antenna, level in enumerate(model.levels):
            others = np.delete(rows, antenna, axis=0)[None]
            now = merit(others, rows[antenna][None, :, None])
            gain = np.log2(merit(others, level * fields) / now)
            free = self._allowed[antenna] & (crowded.sum(axis=0) == crowded[antenna])
            best, sure = np.maximum(best, gain * free), np.maximum(sure, weights @ gain * free)
            losses.append(np.maximum(-weights @ gain, 0) + _WEAR)
        return weights @ best - sure, np.array(losses)

    def _tours(
        self,
        antenna: int,
        home: Floats,
        targets: NDArray[np.intp],
        loss: Floats,
        speed_mm_s: float,
        most_s: float,
    ) -> _Tours:
        here, grid = self._task.positions_mm, self._model.grid
        start, points = _complex(here[antenna]), _complex(self._points_mm)
        ends = self._task.rng.permutation(np.flatnonzero(self._allowed[antenna]))[:_ENDS]
        ends = np.append(ends, self._aims[antenna]) if antenna in self._aims else ends
        others = _complex(np.delete(here, antenna, axis=0))
        clear = _apart(start, points[ends], others) >= (0.999 * grid.geometry.min_spacing_mm) ** 2
        ends = ends[clear.all(axis=1) & (abs(points[ends] - start) > self._wavelength_mm / 5)]
        far = np.vstack([home, self._points_mm[ends]])
        apart: Floats | float = np.inf
        cost, seconds, way_mm = np.zeros((3, len(far)))
        for origin in here[antenna], home:
            apart = np.minimum(apart, _apart(_complex(origin), _complex(far), points[targets]))
            leg_mm = np.hypot(*(far - origin).T)
            way_s = self._task.motion.travel_s(leg_mm, speed_mm_s)
            passed = self._cell_of.ravel()[grid.nearest(origin + _ALONG * (far - origin))]
            cost, seconds = cost + way_s * loss[passed].mean(axis=0), seconds + way_s
            way_mm = way_mm + leg_mm
        seen = np.exp(apart / np.float32(-((_SWATH * self._wavelength_mm) ** 2)))
        seen[0] *= np.hypot(*(home - here[antenna])) > 0
        length_mm = np.where(seconds <= most_s, way_mm, np.inf)
        return _Tours(ends, seen, cost, length_mm)


def _complex(points_mm: Floats) -> Complexes:
    return np.asarray(points_mm @ np.array([1, 1j]), np.complex64)


def _apart(start: Complexes, ends: Complexes, points: Complexes) -> Floats:
    """The squared distances (ends, points) of points from the ways that begin at `start`."""
    length = abs(ends - start)[:, None]
    seen = (points - start) * np.exp(-1j * np.angle(ends - start))[:, None]
    beyond = np.maximum(np.maximum(-seen.real, seen.real - length), 0)
    return np.asarray(beyond**2 + seen.imag**2)
