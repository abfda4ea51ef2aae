"""One receiver from samples to channel: gain, clipping and averaging."""

from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ma_hil.channel.pilots.combine import average
from ma_hil.channel.pilots.plan import PilotPlan
from ma_hil.channel.pilots.tracker import Estimate, Tracker
from ma_hil.errors import DeviceError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats
from ma_hil_drivers.radios.base import Receiver
from ma_hil_drivers.radios.config import RadioSetup
from ma_hil_drivers.radios.silence import Silence

CLIPPED_DB = 1.0  # less headroom than this counts as clipping
_WANTED_DB = 20.0  # the start may be a poor position, and the search is for better ones
_RETAKE_DB = 10


@dataclass(frozen=True)
class Block:
    samples: Complexes  # (inputs, N); full scale is 1
    gain_db: int
    time: datetime
    headroom_db: float


@dataclass(frozen=True)
class Reading:
    channel: Complexes  # (inputs, K)
    variance: Floats  # (inputs,)
    noise_power: Floats  # (inputs,)
    blocks: list[Block]
    estimates: list[Estimate]

    @property
    def heard(self) -> list[bool]:
        return [bool(user) for user in np.any([part.heard for part in self.estimates], axis=0)]

    @property
    def headroom_db(self) -> float:
        return min(block.headroom_db for block in self.blocks)

    @property
    def flags(self) -> list[str]:
        raised = {
            "clipped": self.headroom_db < CLIPPED_DB,
            "stronger_tone": any(part.contested for part in self.estimates),
        }
        return [flag for flag, on in raised.items() if on]

    def details(self) -> dict[str, Any]:
        return {
            "gain_db": min(block.gain_db for block in self.blocks),
            "headroom_db": round(self.headroom_db, 1),
            "offsets_hz": self.estimates[-1].offsets_hz.round(1).tolist(),
            "heard": self.heard,
        }


class Chain:
    """A receiver at one frequency. Powers are referred to one gain, whatever a capture's is."""

    def __init__(self, rig: RadioSetup, index: int, receiver: Receiver, plan: PilotPlan) -> None:
        self.name, self.config, self.receiver = f"radio {index + 1}", rig.radio[index], receiver
        self._samples, self._averages = rig.capture.samples, rig.capture.averages
        # From the file alone, so that a resumed campaign keeps its scale.
        self._report_at_db: float = rig.radio[0].gain_db or 0
        if self.config.calibration_db is not None:
            self._report_at_db = (self.config.gain_db or 0) + self.config.calibration_db
        self.tuning = tuning = receiver.tune(plan.center_hz, rig.rate_hz(plan))
        self.model = str(receiver.settings().get("model", self.config.driver))
        anywhere = rig.users == 1 and not rig.transmitter  # a generator is set by hand
        self.tracker = Tracker(plan, tuning.center_hz, tuning.rate_hz, self._samples, anywhere)
        wavelength_mm = LIGHT_MM_S / plan.frequency_hz
        self.silences = [Silence(wavelength_mm, rig.pilot.lost_after) for _ in range(rig.users)]
        self._noises: deque[Floats] = deque(maxlen=15)
        low, high = tuning.gains_db
        self.gain_db = (low + high) // 2 if self.config.gain_db is None else self.config.gain_db
        if not low <= self.gain_db <= high:
            raise DeviceError(
                f"{self.name}: gain_db = {self.gain_db} is outside {low} to {high} dB, its range "
                f"at {format_frequency(plan.frequency_hz)}. Change it, or leave it out"
            )

    def choose_gain(self) -> None:
        """Unless the rig fixes it, take the highest gain that leaves the wanted headroom."""
        low, high = self.tuning.gains_db
        for _ in range(6 if self.config.gain_db is None and low < high else 0):
            spare_db = self._capture(self.gain_db).headroom_db - _WANTED_DB
            before, self.gain_db = self.gain_db, min(max(self.gain_db + round(spare_db), low), high)
            if abs(self.gain_db - before) <= 2:
                break

    def read(self) -> Reading:
        blocks, estimates, gain_db = [], [], self.gain_db
        lowest_db = self.tuning.gains_db[0]
        for _ in range(self._averages):
            while (
                block := self._capture(gain_db)
            ).headroom_db < CLIPPED_DB and gain_db > lowest_db:
                gain_db = max(gain_db - _RETAKE_DB, lowest_db)
            scale = 10 ** ((self._report_at_db - gain_db) / 20)
            blocks.append(block)
            estimates.append(self.tracker.estimate(block.samples * scale))
            if gain_db == self.gain_db and block.headroom_db >= CLIPPED_DB:
                self._noises.append(estimates[-1].noise_power)
        # Rates are compared between poses, so neither a retake nor a burst may move their noise.
        noise = np.median(self._noises or [part.noise_power for part in estimates], axis=0)
        return Reading(*average(estimates), noise, blocks, estimates)

    def _capture(self, gain_db: int) -> Block:
        time = datetime.now(UTC)
        samples = np.asarray(self.receiver.capture(self._samples, gain_db), dtype=complex)
        if samples.shape != (shape := (self.config.inputs, self._samples)):
            raise DeviceError(f"{self.name} gave a block of shape {samples.shape}, not {shape}")
        if not np.isfinite(samples).all():
            raise DeviceError(f"{self.name} gave samples that are not numbers; are they complex?")
        peak = max(np.abs(samples.real).max(), np.abs(samples.imag).max(), 1e-6)
        return Block(samples, gain_db, time, float(-20 * np.log10(peak)))
