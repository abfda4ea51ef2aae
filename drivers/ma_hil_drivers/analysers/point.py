"""The value of a trace at the rig's frequency, which may lie between two points."""

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats
from ma_hil_drivers.analysers.config import require_in_band

_SAME = 1e-5  # of the frequency: under a degree, for a delay of 100 ns at 2.4 GHz
_WINDOW = 65  # points by which the delay and the smoothness are judged
# The share of a point's power that its neighbours may miss when they predict it: at first, and
# in any later trace. With the second, the error between two points is rarely 5% in amplitude.
_SMOOTH, _ROUGH = 0.003, 0.01


class Point:
    """Between points it is a cubic, once the delay of the cables and the room is taken out."""

    def __init__(self, axis_hz: Floats, hertz: float) -> None:
        require_in_band(hertz, axis_hz[0], axis_hz[-1])
        self.hertz, self.index = hertz, int(abs(axis_hz - hertz).argmin())
        self.nearest_hz = float(axis_hz[self.index])
        self.between = abs(self.nearest_hz - hertz) > _SAME * hertz
        self.first, self.last, self.noise_gain = self.index, self.index, 1.0
        if not self.between:
            return
        if len(axis_hz) < 5:
            raise self._too_coarse()
        low = max(min(self.index - _WINDOW // 2, len(axis_hz) - _WINDOW), 0)
        self._window = slice(low, low + _WINDOW)
        offsets = axis_hz[self._window] - hertz
        self._steps = steps = offsets / np.diff(offsets).mean()
        first = int(np.clip(np.searchsorted(steps, 0) - 2, 0, len(steps) - 4))
        self.first, self.last = low + first, low + first + 3
        self._weights = _cubic(steps, list(range(first, first + 4)), 0.0)
        self.noise_gain = float(self._weights @ self._weights)
        inner = range(2, len(steps) - 2)
        predicted = [_cubic(steps, [i - 2, i - 1, i + 1, i + 2], steps[i]) for i in inner]
        self._misses = np.array(predicted) - np.eye(len(steps))[inner]
        self._turn: Floats | None = None  # from one point to the next, in a first clear trace

    def require_smooth(self, values: Complexes, variance: float) -> None:
        if self.between and not self._interpolate(values, variance, _SMOOTH)[1]:
            raise self._too_coarse()

    def __call__(self, values: Complexes, variance: float) -> tuple[Complexes, bool]:
        """From (F, P), the P values, and whether they can be trusted."""
        if not self.between:
            return values[self.index], True
        return self._interpolate(values, variance, _ROUGH)

    def _interpolate(
        self, values: Complexes, variance: float, allowed: float
    ) -> tuple[Complexes, bool]:
        near = values[self._window]
        power = (abs(near) ** 2).mean(axis=0)
        # A turn is known only up to whole circles. A delay makes it negative, and all traces
        # must agree on it, or the phase would jump from one position to the next.
        about = -np.pi / 2 if self._turn is None else self._turn
        products = (near[1:] * near[:-1].conj()).sum(axis=0)
        turn = about + np.angle(products * np.exp(-1j * about))
        if self._turn is None and (power > 10 * variance).all():
            self._turn = turn
        flat = near * np.exp(-1j * self._steps[:, None] * turn)
        missed = (abs(self._misses @ flat) ** 2).mean(axis=0)
        by_noise = variance * (self._misses**2).sum(axis=1).mean()
        return self._weights @ flat, bool((missed <= allowed * power + 6 * by_noise).all())

    def _too_coarse(self) -> InputError:
        return InputError(
            f"{format_frequency(self.hertz)} lies between two of the analyser's points, and they "
            "are too far apart to interpolate. Use more points, a narrower band, or the nearest "
            f"point, {format_frequency(self.nearest_hz)}"
        )


def _cubic(places: Floats, known: list[int], at: float) -> Floats:
    """The weights of all places for the value at another, from four of them."""
    weights = np.zeros(len(places))
    weights[known] = np.linalg.inv(np.vander(places[known] - at, increasing=True))[0]
    return weights
