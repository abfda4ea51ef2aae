"""What all virtual analysers share: points that are measured one by one, as time goes by."""

import math
from collections.abc import Callable

import numpy as np

from ma_hil.channel.objectives import complex_normal
from ma_hil.geometry import Complexes, Floats
from ma_hil_sim.virtual.clock import Clock

# From bench times and frequencies, both (F,), to each wired S-parameter (F,).
World = Callable[[Floats, Floats], dict[str, Complexes]]
_REFLECTION = 0.1  # of a port that is not wired to the channel


class Sweeper:
    """Its buffer holds old points until the sweep has passed them, as a real one's does."""

    def __init__(
        self,
        clock: Clock,
        world: World,
        band_hz: tuple[float, float],
        points: int,
        noise_per_hz: float,
        seed: int,
    ) -> None:
        self.clock, self._world, self._noise_per_hz = clock, world, noise_per_hz
        self.rng = np.random.default_rng([seed, 4])
        self.start_hz, self.stop_hz = band_hz
        self.points, self.bandwidth_hz, self.power_dbm = points, 1e3, -5.0
        self.ports, self.overhead_s, self.logarithmic = 4, 2e-5, False
        self.calibrated, self.averages = True, 1
        self.one_port = False  # whether the calibration corrects S11 alone
        self.calibrated_hz = 0.0, math.inf  # outside this band, the nearest end's terms are used
        self.calibration_number = 0  # each calibration leaves a slightly different error
        self.segments_hz: tuple[float, float] | None = None  # swept in place of start to stop
        self.source_on = True
        self.dwell_s = 0.0  # an extra wait at each point
        self.radiated_hz: set[tuple[float, float]] = set()  # every band swept on a command
        self.continuous, self.sweeps = True, 0
        self._began_s = self._seen_s = clock.now_s()
        self._ends_s = math.inf
        self._buffer = np.zeros((0, 0, 0), complex)

    @property
    def band_hz(self) -> tuple[float, float]:
        return self.segments_hz or (self.start_hz, self.stop_hz)

    @property
    def frequencies_hz(self) -> Floats:
        space = np.geomspace if self.logarithmic else np.linspace
        return np.asarray(space(*self.band_hz, self.points))

    @property
    def point_s(self) -> float:
        return 1.1 / self.bandwidth_hz + self.overhead_s + self.dwell_s

    @property
    def left_s(self) -> float:
        """Of a single sweep."""
        return 0.0 if self.continuous else max(self._ends_s - self.clock.now_s(), 0.0)

    def begin(self, continuous: bool = False, late_s: float = 0.0) -> None:
        self._catch_up()
        self.continuous, self.sweeps = continuous, self.sweeps + 1
        self.note_band()
        self._began_s = self.clock.now_s() + late_s
        self._ends_s = math.inf if continuous else self._began_s + self.points * self.point_s

    def note_band(self) -> None:
        self.radiated_hz.add(self.band_hz)

    def corrects(self, name: str) -> bool:
        return self.calibrated and (name == "S11" or not self.one_port)

    def halt(self) -> None:
        self._catch_up()
        self.continuous, self._ends_s = False, min(self._ends_s, self._seen_s)

    def read(self, name: str) -> Complexes:
        self._catch_up()
        return self._buffer[:, int(name[1]) - 1, int(name[2]) - 1].copy()

    def measure(self, times_s: Floats, frequencies_hz: Floats) -> Complexes:
        """(F, ports, ports)"""
        values = np.tile(_REFLECTION * np.eye(self.ports, dtype=complex), (len(times_s), 1, 1))
        for name, wired in self._world(times_s, frequencies_hz).items():
            values[:, int(name[1]) - 1, int(name[2]) - 1] = wired
        if not self.source_on:  # each ratio is then one receiver's noise over another's
            return complex_normal(self.rng, values.shape) / complex_normal(self.rng, values.shape)
        measured = values * self._uncorrected_error(frequencies_hz)
        deviation = math.sqrt(self._noise_per_hz * self.bandwidth_hz)
        return measured + deviation * complex_normal(self.rng, values.shape)

    def _uncorrected_error(self, frequencies_hz: Floats) -> Complexes:
        """The factor (F, ports, ports) by which the calibration leaves each S-parameter wrong."""
        cable = _cable(frequencies_hz)
        errors = np.tile(cable[:, None, None], (1, self.ports, self.ports))
        if self.calibrated:
            residual = cable / _cable(frequencies_hz.clip(*self.calibrated_hz))
            residual *= np.exp(0.1j * self.calibration_number)
            ports = 1 if self.one_port else self.ports
            errors[:, :ports, :ports] = residual[:, None, None]
        return errors

    def _catch_up(self) -> None:
        if self._buffer.shape != (shape := (self.points, self.ports, self.ports)):
            self._buffer = np.zeros(shape, complex)
        seen_s, self._seen_s = self._seen_s, self.clock.now_s()
        until_s, period_s = min(self._seen_s, self._ends_s), self.points * self.point_s
        times_s = self._began_s + (np.arange(self.points) + 0.5) * self.point_s
        if self.continuous:
            times_s += period_s * np.maximum((until_s - times_s) // period_s, 0)
        if (new := (times_s > seen_s) & (times_s <= until_s)).any():
            fresh = self.measure(times_s[new], self.frequencies_hz[new])
            self._buffer[new] += (fresh - self._buffer[new]) / self.averages


def _cable(frequencies_hz: Floats) -> Complexes:
    """The transmission of a metre of cable."""
    return np.asarray(0.8 * np.exp(-2j * np.pi * 5e-9 * frequencies_hz))
