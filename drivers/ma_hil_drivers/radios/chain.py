"""One receiver from samples to channel: gain, clipping, retakes and averaging."""

import time
from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ma_hil.channel.pilots.combine import agreement
from ma_hil.channel.pilots.estimate import Estimate
from ma_hil.channel.pilots.plan import PilotPlan
from ma_hil.channel.pilots.tracker import Tracker
from ma_hil.errors import DeviceError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats
from ma_hil_drivers.radios.base import Receiver
from ma_hil_drivers.radios.config import RadioSetup
from ma_hil_drivers.radios.silence import Silence

CLIPPED_DB = 1.0  # less headroom than this counts as clipping
_WANTED_DB = 20.0  # the start may be a poor position, and the search is for better ones
_RETAKE_DB = 10
_STRONG = 1000.0  # times the variance of an estimate
_RETAKES = 3  # of a broken capture, and of captures that disagree


@dataclass(frozen=True)
class Block:
    samples: Complexes  # (inputs, N); full scale is 1
    gain_db: int
    time: datetime
    headroom_db: float
    began_s: tuple[float, float] = (0.0, 0.0)  # see `Receiver`


@dataclass(frozen=True)
class Reading:
    channel: Complexes  # (inputs, K)
    variance: Floats  # (inputs,)
    noise_power: Floats  # (inputs,)
    blocks: list[Block]
    estimates: list[Estimate]
    broken: bool = False
    retakes: int = 0

    @property
    def heard(self) -> list[bool]:
        return [bool(user) for user in np.any([part.heard for part in self.estimates], axis=0)]

    @property
    def mirrored(self) -> tuple[int, ...]:
        return self.estimates[-1].mirrored

    @property
    def headroom_db(self) -> float:
        return min(block.headroom_db for block in self.blocks)

    @property
    def flags(self) -> list[str]:
        raised = {
            "clipped": self.headroom_db < CLIPPED_DB,
            "stronger_tone": any(part.contested for part in self.estimates),
            "foreign_tone": any(part.confused for part in self.estimates),
            "broken_capture": self.broken,
            # A power is the same either way, but a phase changes its sign.
            "swapped_iq": len(self.channel) > 1 and bool(self.mirrored),
        }
        return [flag for flag, on in raised.items() if on]

    def details(self) -> dict[str, Any]:
        return {
            "gain_db": min(block.gain_db for block in self.blocks),
            "headroom_db": round(self.headroom_db, 1),
            "offsets_hz": self.estimates[-1].offsets_hz.round(1).tolist(),
            "heard": self.heard,
        } | ({"retakes": self.retakes} if self.retakes else {})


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
        self._block_s = self._samples / tuning.rate_hz
        self.model = str(receiver.settings().get("model", self.config.driver))
        anywhere = rig.users == 1 and not rig.transmitter  # a generator is set by hand
        self.tracker = Tracker(plan, tuning.center_hz, tuning.rate_hz, self._samples, anywhere)
        wavelength_mm = LIGHT_MM_S / plan.frequency_hz
        self.silences = [Silence(wavelength_mm, rig.pilot.lost_after) for _ in range(rig.users)]
        self._noises: deque[Floats] = deque(maxlen=15)
        self._snrs = np.zeros(rig.users)  # of the last capture's estimates
        self._peaks = np.zeros((self.config.inputs, rig.users))  # the highest amplitudes so far
        self._turn_rad_s = 0.0
        self._estimated = 0  # captures
        self.wrong_since: int | None = None  # see `Estimate`; the reader resets it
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

    def exclude(self, users: Sequence[int]) -> None:
        """These users are off now, so no tone that is there can be theirs."""
        self.tracker.exclude(self._scaled(self._unclipped(self.gain_db)), users)

    def remembered(self) -> dict[str, Any]:
        return {"chosen_gain_db": self.gain_db, "tones": self.tracker.remembered()}

    def recall(self, details: Mapping[str, Any]) -> None:
        """Go on from a measurement of an earlier session, perhaps of an earlier version."""
        low, high = self.tuning.gains_db
        if self.config.gain_db is None:
            self.gain_db = min(max(details.get("chosen_gain_db", details["gain_db"]), low), high)
            self._noises.clear()
        self.tracker.recall(details.get("tones") or [[[hz, 0]] for hz in details["offsets_hz"]])
        self.wrong_since = None

    def read(self, place: Hashable = None, number: int = 0, turn_rad_s: float = 0.0) -> Reading:
        """`place` and `number` are as for `Tracker.estimate`.

        In motion, `turn_rad_s` is how fast a path's phase may turn.
        """
        before, self._turn_rad_s = self._estimated, turn_rad_s
        for _ in range(1 + _RETAKES):
            blocks: list[Block] = []
            estimates: list[Estimate] = []
            restarts = set()
            while len(blocks) < self._averages and not (estimates and estimates[-1].broken):
                gain_db = blocks[-1].gain_db if blocks else self.gain_db
                block, estimate = self._sound(gain_db, place, number)
                blocks.append(block)
                estimates.append(estimate)
                restarts.add(self.receiver.restarts)
            channel, variance, agree = agreement(
                estimates, self._sway(blocks[-1].began_s[1] - blocks[0].began_s[0])
            )
            agree &= len(restarts) == 1 and all(part.wrong_since is None for part in estimates[1:])
            if agree or estimates[-1].broken:
                break
        # Rates are compared between poses, so neither a retake nor a burst may move their noise.
        noise = np.median(self._noises or [part.noise_power for part in estimates], axis=0)
        broken, retakes = estimates[-1].broken or not agree, self._estimated - before - len(blocks)
        return Reading(channel, variance, noise, blocks, estimates, broken, retakes)

    def timing(self, reading: Reading) -> tuple[float, float, float]:
        """As in `Timed`. Several blocks count as one long one around their mean time."""
        began_s = np.array([block.began_s for block in reading.blocks])
        middle_s, open_s = began_s.mean() + self._block_s / 2, np.diff(began_s).mean()
        lasting_s = self._block_s + 2 * abs(began_s.mean(axis=1) - began_s.mean()).max()
        return middle_s - (lasting_s + open_s) / 2, middle_s + (lasting_s + open_s) / 2, lasting_s

    def _sway(self, seconds: float) -> Floats:
        """How far each amplitude may change: no field does so faster than its peak would turn."""
        return np.asarray(2 * self._peaks * self._turn_rad_s * seconds)  # higher peaks may yet come

    def _sound(self, gain_db: int, place: Hashable, number: int) -> tuple[Block, Estimate]:
        """A capture that is not broken, if one of a few tries gives it."""
        loudest = np.zeros(())
        for _ in range(1 + _RETAKES):
            block = self._unclipped(gain_db)
            gain_db, self._estimated = block.gain_db, self._estimated + 1
            sway = self._sway(self._block_s)
            estimate = self.tracker.estimate(self._scaled(block), place, number, sway)
            self._peaks = np.maximum(self._peaks, abs(estimate.channel))
            if estimate.wrong_since is not None:
                earlier = number if self.wrong_since is None else self.wrong_since
                self.wrong_since = min(earlier, estimate.wrong_since)
            if estimate.broken:
                loudest = np.maximum(loudest, np.abs(estimate.channel) ** 2)
                continue
            vanished = (self._snrs > _STRONG)[~estimate.heard].any()
            self._snrs = (np.abs(estimate.channel) ** 2 / estimate.variance[:, None]).max(axis=0)
            # It may have been missed, or drowned by a burst. A retake costs less than a look.
            if estimate.heard.all() or not (vanished or self._drowned(estimate)):
                break
        # A pilot that broke off and is now silent is in no fade.
        if ((loudest > 25 * estimate.variance[:, None]) & ~estimate.heard).any():
            return block, replace(estimate, broken=True)
        if gain_db == self.gain_db and block.headroom_db >= CLIPPED_DB and not estimate.broken:
            self._noises.append(estimate.noise_power)
        return block, estimate

    def _drowned(self, estimate: Estimate) -> bool:
        usual = np.min([*self._noises, estimate.noise_power], axis=0) / self._samples
        return bool((estimate.variance > _STRONG * usual).any())

    def _unclipped(self, gain_db: int) -> Block:
        lowest_db = self.tuning.gains_db[0]
        while (block := self._capture(gain_db)).headroom_db < CLIPPED_DB and gain_db > lowest_db:
            gain_db = max(gain_db - _RETAKE_DB, lowest_db)
        return block

    def _scaled(self, block: Block) -> Complexes:
        return np.asarray(block.samples * 10 ** ((self._report_at_db - block.gain_db) / 20))

    def _capture(self, gain_db: int) -> Block:
        now, called_s = datetime.now(UTC), time.monotonic()
        capture = self.receiver.capture_in_motion if self._turn_rad_s else self.receiver.capture
        samples = np.asarray(capture(self._samples, gain_db), dtype=complex)
        began_s = self.receiver.began_s or (
            called_s,
            max(time.monotonic() - self._block_s, called_s),
        )
        if samples.shape != (shape := (self.config.inputs, self._samples)):
            raise DeviceError(f"{self.name} gave a block of shape {samples.shape}, not {shape}")
        if not np.isfinite(samples).all():
            raise DeviceError(f"{self.name} gave samples that are not numbers; are they complex?")
        peak = max(np.abs(samples.real).max(), np.abs(samples.imag).max(), 1e-6)
        return Block(samples, gain_db, now, float(-20 * np.log10(peak)), began_s)
