"""All radios of a rig as one instrument that measures the channel."""

import logging
import os
from collections.abc import Hashable, Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ma_hil.channel.pilots.combine import against_reference
from ma_hil.errors import DeviceError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import LIGHT_MM_S, Floats, Pose
from ma_hil.loop.interrupts import deferred
from ma_hil.platform import Measurement
from ma_hil.safety.sweeps import SMEAR_WAVELENGTHS
from ma_hil_drivers.instrument import Timed
from ma_hil_drivers.radios.base import Receiver
from ma_hil_drivers.radios.chain import Chain, Reading
from ma_hil_drivers.radios.config import RadioSetup
from ma_hil_drivers.radios.pluto import Pluto
from ma_hil_drivers.radios.recording import Recorder

MAX_PHASE_VARIANCE = 0.01  # rad^2 that the reference antenna may add: 6 degrees rms
SWAPPED = (
    "A tone lies at the mirror image of its frequency, so I and Q are probably swapped. Swap them "
    "back, or conjugate the samples (in GNU Radio, with a Complex Conjugate block)"
)
_TWO_TONES = (
    "There are two tones in its slot, and the stronger is taken for the pilot. To be sure, switch "
    "the transmitter off: `ma-hil check` must then lose that tone"
)


class Sounder:
    def __init__(self, rig: RadioSetup) -> None:
        self._rig = rig
        self.power_unit = "dBFS" if rig.radio[0].calibration_db is None else "dBm"
        self.delay_s = [radio.delay_s for radio in rig.radio for _ in range(radio.antennas)]
        self.receiver_numbers = [
            number for number, radio in enumerate(rig.radio) for _ in range(radio.antennas)
        ]
        self._recorder = Recorder(rig.capture.iq_folder) if rig.capture.iq_folder else None
        self._known: dict[float, list[Chain]] = {}  # a sweep keeps each frequency's gain and lock
        self._recalled: dict[float, list[Mapping[str, Any]]] = {}
        self._tuned_hz: float | None = None
        self._session, self._tunings, self._measured = os.urandom(4).hex(), 0, 0
        self._receivers: list[Receiver] = []
        self._senders: dict[int, Pluto] = {}
        with ExitStack() as opened:
            for config in rig.radio:
                self._receivers.append(opened.enter_context(closing(config.open())))
            plutos = {each.config.uri: each for each in self._receivers if isinstance(each, Pluto)}
            for user, table in rig.transmitters.items():
                shared = plutos.get(table.uri)  # over USB a Pluto takes only one connection
                if table.driven:
                    self._senders[user] = shared or table.open()
                    opened.callback(self._senders[user].close)
                elif shared:
                    shared.mute_on_connect = False  # `ma-hil transmit` is using it
            self.tune(rig.geometry.frequency_hz)
            self._opened = opened.pop_all()

    def measure(self, positions_mm: Pose) -> Measurement:
        """Measure from samples that are all taken after this call."""
        positions_mm = np.asarray(positions_mm, dtype=float)
        return self._joined(self.read((positions_mm.round(1) + 0.0).tobytes()), positions_mm)

    def measure_timed(self, positions_mm: Pose) -> Timed:
        """The same in motion. Radios take turns, so each antenna has the times of its own."""
        rig = self._rig
        waves_s = rig.motion.speed_mm_s * self.plan.frequency_hz / LIGHT_MM_S
        turn_rad_s = 2 * np.pi * min(waves_s, SMEAR_WAVELENGTHS / rig.capture_s)
        readings = self.read(self._measured, turn_rad_s)  # as a place that never comes again
        times = [chain.timing(each) for chain, each in zip(self.chains, readings, strict=True)]
        after_s, before_s, lasting_s = np.repeat(times, [r.antennas for r in rig.radio], axis=0).T
        return Timed(self._joined(readings, positions_mm), after_s, before_s, lasting_s)

    def take_delay_changes(self, tolerance_s: float) -> Floats:
        """`Receiver.take_delay_change` for each antenna, with NaN for no change."""
        changes_s = [receiver.take_delay_change(tolerance_s) for receiver in self._receivers]
        return np.array(changes_s, dtype=float)[self.receiver_numbers]

    def _joined(self, readings: list[Reading], positions_mm: Pose) -> Measurement:
        flags = {flag for reading in readings for flag in reading.flags}
        details, first = [], 0
        for chain, reading in zip(self.chains, readings, strict=True):
            pose = positions_mm[first : first + chain.config.antennas]
            first += chain.config.antennas
            flags |= {"not_heard"} if self._listen(chain, reading, pose) else set()
            details.append(reading.details() | chain.remembered())
            if self._recorder:
                path = self._recorder.write(reading.blocks, chain.tuning, pose, chain.model)
                details[-1]["recording"] = path
        channel = np.vstack([reading.channel for reading in readings])
        variances = np.concatenate([reading.variance for reading in readings])
        noises = np.concatenate([reading.noise_power for reading in readings])
        variance = float(variances.max())  # a burst may have met only one radio
        if self._rig.phase_reference == "absolute":
            channel, variance, phase_variance = against_reference(channel, variances)
            flags |= {"weak_reference"} if phase_variance.max() > MAX_PHASE_VARIANCE else set()
        return Measurement(
            None if self._rig.phase_reference == "none" else channel,
            power=np.abs(channel) ** 2,
            noise_power=float(noises[: len(channel)].mean()),
            estimate_variance=variance,
            flags=sorted(flags),
            details={"radios": details} | self._doubts(readings),
        )

    def recall(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        """On a resume: keep the gains and tones of the last good measurement at a frequency."""
        radios = details.get("radios", [])
        if [len(radio["offsets_hz"]) for radio in radios] == [self._rig.users] * len(
            self._receivers
        ):
            self._recalled[frequency_hz] = radios
            for chain, radio in zip(self._known.get(frequency_hz, []), radios, strict=False):
                chain.recall(radio)

    def read(self, place: Hashable = None, turn_rad_s: float = 0.0) -> list[Reading]:
        """One reading from each radio. It is retaken if a driven transmitter may have failed."""
        readings = [chain.read(place, self._measured, turn_rad_s) for chain in self.chains]
        silent = [user for user in self._senders if not any(r.heard[user - 1] for r in readings)]
        # Hearing a tone is not proof enough: a Pluto that restarts leaks a carrier at 2.45 GHz.
        sound = [pluto.verify() for pluto in self._senders.values()]
        if all(sound) and not silent:
            return readings
        self._send(silent)
        return [chain.read(place, self._measured, turn_rad_s) for chain in self.chains]

    def why_silent(self, user: int, reading: Reading) -> str:
        return SWAPPED if user in reading.mirrored else self.how_to_send(user)

    def how_to_send(self, user: int) -> str:
        tone = format_frequency(self.plan.tones_hz[user - 1])
        table = self._rig.transmitters.get(user)
        if table is None:
            remedy = f"Send a CW tone at {tone}, or add a [[transmitter]]"
        elif table.driven:
            remedy = f"Its transmitter sends at {tone}; raise its gain_db from {table.gain_db:g}"
        else:
            remedy = f"Start `ma-hil transmit RIG --user {user}`, or set driven = true"
        return f"{remedy}. Check the antennas, and pilot.max_offset_ppm"

    def settings(self) -> dict[str, Any]:
        return {
            "tones_hz": self.plan.tones_hz.tolist(),
            "receivers": [
                chain.receiver.settings() | asdict(chain.tuning) | {"gain_db": chain.gain_db}
                for chain in self.chains
            ],
            "transmitters": {str(user): pluto.settings() for user, pluto in self._senders.items()},
        }

    def close(self) -> None:
        with deferred():  # a second Ctrl-C must not leave a transmitter on
            self._opened.close()

    def tune(self, frequency_hz: float) -> None:
        """Tune all radios and driven transmitters. A new frequency gets its gain chosen."""
        if frequency_hz == self._tuned_hz:
            return
        rig, self._tuned_hz = self._rig, None  # a failure leaves the radios in between
        self._tunings += 1
        self.plan = replace(rig.plan, frequency_hz=frequency_hz)
        if frequency_hz in self._known:
            self.chains = self._known[frequency_hz]
            for receiver in self._receivers:
                receiver.tune(self.plan.center_hz, rig.rate_hz(self.plan))
        else:
            self.chains = [Chain(rig, *each, self.plan) for each in enumerate(self._receivers)]
        self._send(list(self._senders))
        if frequency_hz not in self._known:
            self._acquire(self._recalled.get(frequency_hz))
        self._known[frequency_hz], self._tuned_hz = self.chains, frequency_hz

    def _listen(self, chain: Chain, reading: Reading, pose: Pose) -> bool:
        """Whether a user's silence may be more than a fade."""
        margins = np.abs(reading.channel) / np.sqrt(reading.variance)[:, None]
        for index, silence in enumerate(chain.silences):
            heard, margin = reading.heard[index], margins[:, index].max()
            silence.note(heard, chain.tracker.locked[index], pose, margin)
            if silence.lost:
                raise DeviceError(
                    f"{chain.name} has not heard user {index + 1} in the last {silence.count} "
                    f"measurements, too many for a fade. {self.why_silent(index + 1, reading)}"
                )
        return any(silence.doubtful for silence in chain.silences)

    def _doubts(self, readings: list[Reading]) -> dict[str, Any]:
        """What the loop needs to settle by moving, or to put right in earlier measurements."""
        doubts: dict[str, Any] = {}
        heard = np.all([reading.heard for reading in readings], axis=0)
        if not heard.all():
            doubts["silent"] = (np.flatnonzero(~heard) + 1).tolist()
        for chain in self.chains:
            since, chain.wrong_since = chain.wrong_since, None
            last = 0 if since is None else self._measured - since
            if last > doubts.get("retract", {}).get("last", 0):
                why = f"{chain.name} hears two tones in one slot, and may have taken the wrong one"
                doubts["retract"] = {"last": last, "flag": "foreign_tone", "why": why}
        if self._rig.phase_reference == "absolute":
            doubts["phase_epoch"] = f"{self._session}-{self._tunings}-{self._receivers[0].restarts}"
        self._measured += 1
        return doubts

    def _acquire(self, recalled: list[Mapping[str, Any]] | None) -> None:
        for index, chain in enumerate(self.chains):
            if recalled:
                chain.recall(recalled[index])
            else:
                chain.choose_gain()
        if self._senders:  # whatever is there while they are off is no pilot
            for pluto in self._senders.values():
                pluto.mute()
            for chain in self.chains:
                chain.exclude(list(self._senders))
            self._send(list(self._senders))
        readings = self.read()
        warn = logging.getLogger(__name__).warning
        for chain, reading in zip(self.chains, readings, strict=True):
            for user in reading.mirrored:
                warn("%s, user %d: %s", chain.name, user, SWAPPED)
            for user, rivals in enumerate(chain.tracker.rivals_hz(), 1):
                if rivals and not recalled and user not in self._senders:
                    warn("%s, user %d: %s", chain.name, user, _TWO_TONES)
        # A movable antenna may stand in a fade now, but the reference stays where it is.
        if self._rig.phase_reference == "absolute":
            phase_variance = against_reference(readings[0].channel, readings[0].variance)[2]
            if phase_variance.max() > MAX_PHASE_VARIANCE:
                user = int(phase_variance.argmax()) + 1
                raise DeviceError(
                    f"the reference antenna hears user {user} too weakly or not at all. Move it "
                    "by a quarter wavelength, out of a fade. Or: "
                    + self.why_silent(user, readings[0])
                )

    def _send(self, users: list[int]) -> None:
        for user in users:
            self._rig.send(self._senders[user], user, self.plan)
