"""All radios of a rig as one instrument that measures the channel."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ma_hil.errors import DeviceError
from ma_hil.geometry import LIGHT_MM_S, Pose
from ma_hil.interrupts import deferred
from ma_hil.pilots.combine import against_reference
from ma_hil.platform import Measurement
from ma_hil.units import format_frequency
from ma_hil_drivers.radios.chain import Chain, Reading
from ma_hil_drivers.radios.pluto import Pluto
from ma_hil_drivers.radios.recording import Recorder
from ma_hil_drivers.radios.silence import Silence

if TYPE_CHECKING:
    from ma_hil_drivers.radios.tables import RadioTables

MAX_PHASE_VARIANCE = 0.01  # rad^2 that the reference antenna may add: 6 degrees rms


class Sounder:
    def __init__(self, rig: "RadioTables") -> None:
        self._rig = rig
        self.power_unit = "dBFS" if rig.radio[0].calibration_db is None else "dBm"
        self._recorder = Recorder(rig.capture.iq_folder) if rig.capture.iq_folder else None
        self.chains: list[Chain] = []
        self._senders: dict[int, Pluto] = {}
        with ExitStack() as opened:
            for number, config in enumerate(rig.radio, 1):
                receiver = config.open()
                opened.callback(receiver.close)
                # From the file alone, so that a resumed campaign keeps its scale.
                report_at_db: float = rig.radio[0].gain_db or 0
                if config.calibration_db is not None:
                    report_at_db = (config.gain_db or 0) + config.calibration_db
                self.chains.append(
                    Chain(f"radio {number}", config, receiver, rig.capture.samples, report_at_db)
                )
            receivers = [chain.receiver for chain in self.chains]
            plutos = {each.config.uri: each for each in receivers if isinstance(each, Pluto)}
            for user, table in rig.transmitters.items():
                shared = plutos.get(table.uri)  # over USB a Pluto takes only one connection
                if table.driven:
                    self._senders[user] = shared or table.open()
                    opened.callback(self._senders[user].close)
                elif shared:
                    shared.mute_on_connect = False  # `ma-hil transmit` is using it
            self._start(rig.geometry.frequency_hz)
            self._opened = opened.pop_all()

    def measure(self, positions_mm: Pose) -> Measurement:
        """Measure from samples that are all taken after this call."""
        readings = self.read()
        flags = {flag for reading in readings for flag in reading.flags}
        details, first = [], 0
        for chain, reading in zip(self.chains, readings, strict=True):
            pose = np.asarray(positions_mm, dtype=float)[first : first + chain.config.antennas]
            first += chain.config.antennas
            for user, heard in enumerate(reading.heard, 1):
                silence = self._silences[chain.name, user]
                silence.note(heard, bool(chain.tracker.locked[user - 1]), pose)
                if silence.lost:
                    raise DeviceError(
                        f"{chain.name} has not heard user {user} in the last {silence.count} "
                        f"measurements, too many for a fade. {self.how_to_send(user)}"
                    )
                flags |= {"not_heard"} if silence.doubtful else set()
            details.append(reading.details())
            if self._recorder:
                hardware = self._models[chain.name]
                path = self._recorder.write(reading.blocks, chain.tuning, pose, hardware)
                details[-1]["recording"] = path
        channel = np.vstack([reading.channel for reading in readings])
        variances = np.concatenate([reading.variance for reading in readings])
        noises = np.concatenate([reading.noise_power for reading in readings])
        variance = float(variances.mean())
        if self._rig.phase_reference == "absolute":
            channel, variance, phase_variance = against_reference(channel, variances)
            flags |= {"weak_reference"} if phase_variance.max() > MAX_PHASE_VARIANCE else set()
        return Measurement(
            None if self._rig.phase_reference == "none" else channel,
            power=np.abs(channel) ** 2,
            noise_power=float(noises[: len(channel)].mean()),
            estimate_variance=variance,
            flags=sorted(flags),
            details={"radios": details},
        )

    def read(self) -> list[Reading]:
        """One reading from each radio. A driven user that is not heard is started afresh."""
        readings = [chain.read(self._rig.capture.averages) for chain in self.chains]
        silent = [user for user in self._senders if not any(r.heard[user - 1] for r in readings)]
        if not silent:
            return readings
        self._send(silent)
        return [chain.read(self._rig.capture.averages) for chain in self.chains]

    def tune(self, frequency_hz: float) -> None:
        if frequency_hz != self.plan.frequency_hz:
            self._start(frequency_hz)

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

    def _start(self, frequency_hz: float) -> None:
        rig = self._rig
        self.plan = replace(rig.plan, frequency_hz=frequency_hz)
        for chain in self.chains:
            # Only a generator can be set to a frequency that the plan did not choose.
            chain.tune(self.plan, rig.rate_hz(self.plan), rig.users == 1 and not rig.transmitter)
        self._send(list(self._senders))
        for chain in self.chains:
            chain.choose_gain()
        self._models = {
            chain.name: str(chain.receiver.settings().get("model", chain.config.driver))
            for chain in self.chains
        }
        self._silences = {
            (chain.name, user): Silence(LIGHT_MM_S / frequency_hz, rig.pilot.lost_after)
            for chain in self.chains
            for user in range(1, rig.users + 1)
        }
        # Acquire. A movable antenna may stand in a fade now, but the reference stays where it is.
        readings = self.read()
        if rig.phase_reference == "absolute":
            phase_variance = against_reference(readings[0].channel, readings[0].variance)[2]
            if phase_variance.max() > MAX_PHASE_VARIANCE:
                user = int(phase_variance.argmax()) + 1
                raise DeviceError(
                    f"the reference antenna hears user {user} too weakly or not at all. Move it "
                    f"by a quarter wavelength, out of a fade. Or: {self.how_to_send(user)}"
                )

    def _send(self, users: list[int]) -> None:
        for user in users:
            self._rig.send(self._senders[user], user, self.plan)
