"""Rows come closer than the field has detail, so a few at a time are taken as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ma_hil.loop.observation import Observation
from ma_hil.optimizers.base import Task
from ma_hil.platform import Measurement

_SPAN = 1 / 11  # wavelengths from the first to the last; their mean is then 0.2 dB low at worst
_MOST = 100
_SPIKE = 3  # times the power of the stronger neighbour


class Merger:
    def __init__(self, task: Task, speed_mm_s: float, magnitudes: bool) -> None:
        self._task, self._magnitudes, self._next = task, magnitudes, 0
        self._span_mm = _SPAN * task.geometry.wavelength_mm
        # As many wherever they are close enough: the model takes its samples to be equally noisy.
        self.size = min(int(self._span_mm / (speed_mm_s * task.motion.capture_s)) + 1, _MOST)

    def fresh(self) -> list[Observation]:
        """Those that the history has completed since the last call."""
        history, merged = self._task.history, []
        while len(rows := history[self._next : self._next + self.size]) == self.size:
            places = np.array([seen.positions_mm for seen in rows])
            far = abs(places - places[0]).max(axis=(1, 2)) > 1.3 * self._span_mm
            count = int(far.argmax()) or self.size  # fewer if they come slowly, or some are flagged
            merged.append(self._mean(rows[:count]))
            self._next += count
        return merged

    def _mean(self, rows: Sequence[Observation]) -> Observation:
        taken, middle = [seen.measurement for seen in rows], rows[len(rows) // 2]
        channels = [each.channel for each in taken if each.channel is not None]
        if self._magnitudes or len(channels) < len(taken):
            values = np.sqrt(np.maximum([each.power for each in taken], 0))
        else:
            values = np.array(channels)
            if self._task.phase_reference == "per_capture":
                turns = (values.conj() * values[len(rows) // 2]).sum(axis=1, keepdims=True)
                values = values * np.exp(1j * np.angle(turns))
        mean = values.mean(axis=0)
        measurement = Measurement(
            mean if np.iscomplexobj(mean) else None,
            power=abs(mean) ** 2,
            noise_power=middle.measurement.noise_power,
            estimate_variance=sum(each.estimate_variance for each in taken) / len(taken) ** 2,
            details={"averaged": len(taken)},
        )
        places = sum(seen.positions_mm for seen in rows) / len(rows)
        return replace(middle, positions_mm=np.asarray(places), measurement=measurement)


def without_spikes(rows: list[Observation]) -> list[Observation]:
    """A true peak shows in the rows beside it too, and an outlier does not."""
    if len(rows) < 3:
        return rows
    power = np.array([seen.measurement.power for seen in rows])
    padded = np.concatenate([power[1:2], power, power[-2:-1]])
    beside = np.maximum(np.maximum(padded[:-2], padded[2:]), np.median(power, axis=0))
    lone = (power > _SPIKE * beside).any(axis=(1, 2))
    return [seen for seen, spike in zip(rows, lone, strict=True) if not spike] or rows
