"""The inside of a virtual Pluto: attributes, kernel blocks, and an imperfect front end."""

import errno
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ma_hil.channel.objectives import complex_normal
from ma_hil.geometry import Complexes
from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.radios.air import Air, Lines, Oscillator
from ma_hil_sim.virtual.radios.context import (
    DAC,
    ENSM_MODE,
    LOOPBACK,
    PHY,
    RATE,
    RX_LO,
    RX_OFF,
    RX_PORT,
    TX_GAIN,
    TX_LO,
    TX_OFF,
    TX_PORT,
    Key,
    power_up,
)

_MODES = "manual", "slow_attack", "fast_attack", "hybrid"


@dataclass(eq=False)
class VirtualPluto:
    """At a receive gain of 0 dB, 0 dBm at the antenna is full scale."""

    clock: Clock
    air: Air | None = None  # None for one that only transmits
    pairs: int = 1  # 2 for 2R2T
    extended: bool = True  # otherwise the stock range, 325 MHz to 3.8 GHz
    oscillator: Oscillator = field(default_factory=Oscillator)
    nominal_tx_db: float = -40.0  # the gain at which half of full scale has an amplitude of 1
    dc: complex = 0.004 - 0.003j  # of full scale
    image: complex = 0.006 + 0.008j  # IQ imbalance; tracking leaves a tenth
    leakage: float = 0.005  # of the transmit carrier
    harmonics: float = 0.0  # amplitude of the pilot's second and third, in the baseband

    def __post_init__(self) -> None:
        self._power_up()
        self.skew_rad = 0.0  # of the second input against the first

    def reboot(self) -> None:
        self._power_up()
        if self.air and self.pairs > 1:
            self.skew_rad += self.air.rng.uniform(0.5, 2 * np.pi - 0.5)

    def _power_up(self) -> None:
        self.attributes = power_up(self.pairs, self.extended)
        self.kernel_blocks = 4
        self.buffers: set[str] = set()  # devices with an open buffer
        self._cyclic: list[tuple[float, complex]] = []  # cycles per sample, and amplitude

    def write(self, key: Key, text: str) -> None:
        """Raises the `OSError` that the kernel driver would."""
        name = key[3]
        if name.endswith("_available") or (name == "gain_control_mode" and text not in _MODES):
            raise OSError(errno.EINVAL, name)
        if name in ("rf_bandwidth", "sampling_frequency") and self.number(TX_OFF):
            raise OSError(errno.EFAULT, name)  # the transmitter cannot be calibrated
        if span := self.attributes.get((*key[:3], f"{name}_available")):
            low, step, high = map(float, span.strip("[]").split())
            if not low <= (value := float(text.split()[0])) <= high:
                raise OSError(errno.EINVAL, name)
            if self.attributes.get((*key[:3], "gain_control_mode"), "manual") != "manual" and (
                name == "hardwaregain"
            ):
                raise OSError(errno.EINVAL, name)
            step = 4 if name == "frequency" else step  # the synthesizer's resolution
            value = round(value / step) * step
            text = f"{value:.6f} dB" if name == "hardwaregain" else f"{value:.0f}"
        self.attributes[key] = text
        if key == RX_LO:
            hz = float(text)
            low, high = (-1, 73) if hz <= 1.3e9 else (-3, 71) if hz <= 4e9 else (-10, 62)
            for pair in range(self.pairs):
                gain = _input(pair, "hardwaregain")
                self.attributes[gain] = f"{min(max(self.number(gain), low), high):.6f} dB"
                self.attributes[_input(pair, "hardwaregain_available")] = f"[{low} 1 {high}]"

    def number(self, key: Key) -> float:
        return float(self.attributes[key].split()[0])

    def repeat(self, samples: Complexes) -> None:
        """Send a cyclic buffer, which is a line spectrum. Its 64 strongest lines are kept."""
        spectrum = np.fft.fft(samples) / len(samples) / 2**14
        cycles, size = np.fft.fftfreq(len(samples)), np.abs(spectrum)
        strongest = [i for i in size.argsort()[-64:] if size[i] > 1e-3 * size.max()]
        self._cyclic = [(cycles[i], spectrum[i]) for i in strongest]

    def lines(self) -> Lines:
        if [self.attributes[key] for key in (TX_OFF, ENSM_MODE, TX_PORT)] != ["0", "fdd", "A"]:
            return []
        baseband: Lines = [(0.0, self.leakage)]
        dds = DAC, "OUTPUT", "altvoltage0"
        if DAC in self.buffers:
            pilot = [(cycles * self.number(RATE), size) for cycles, size in self._cyclic]
            baseband += pilot
            for order in (2, 3) if self.harmonics else ():
                baseband += [(order * hz, self.harmonics * size) for hz, size in pilot]
        elif scale := self.number((*dds, "scale")):  # with no buffer it falls back to the DDS
            baseband.append((self.number((*dds, "frequency")), 2 * scale))
        gain = 10 ** ((self.number(TX_GAIN) - self.nominal_tx_db) / 20)
        return [(self.number(TX_LO) + hz, gain * size) for hz, size in baseband]

    def digitize(self, settings: dict[Key, str], start_s: float, samples: int) -> Complexes:
        """12-bit counts (pairs, samples), as taken from `start_s` on with those settings."""
        if self.air is None:
            return np.zeros((self.pairs, samples), dtype=complex)
        center_hz, rate_hz = float(settings[RX_LO]), float(settings[RATE])
        waves = self.air.receive(self.oscillator, center_hz, rate_hz, start_s, samples)
        waves[1:] *= np.exp(1j * self.skew_rad)
        path = [settings[key] for key in (RX_OFF, ENSM_MODE, RX_PORT, LOOPBACK)]
        if path != ["0", "fdd", "A_BALANCED", "0"]:  # samples still come, but not from the antenna
            waves = np.sqrt(self.air.noise_power) * complex_normal(self.air.rng, waves.shape)
        for pair, wave in enumerate(waves):
            if settings[_input(pair, "gain_control_mode")] == "manual":
                wave *= 10 ** (float(settings[_input(pair, "hardwaregain")].split()[0]) / 20)
            else:
                wave *= 0.2 / np.sqrt(np.mean(np.abs(wave) ** 2))
            image = self.image
            if settings[_input(0, "quadrature_tracking_en")] == "1":
                # The loop takes the mirror half of a real-valued signal for an image.
                realness = np.mean(wave**2) / np.mean(np.abs(wave) ** 2)
                image = image / 10 - (abs(realness) > 0.5) * realness * self.air.rng.uniform(0, 0.3)
            if settings[_input(0, "bb_dc_offset_tracking_en")] == "1":
                wave -= wave.mean()
            wave += image * wave.conj() + self.dc
        counts = 2048 * waves + 0.7 * complex_normal(self.air.rng, waves.shape)
        return np.asarray(np.clip(counts.view(float).round(), -2048, 2047).view(complex))


class KernelQueue:
    """An open receive buffer. Its blocks fill at once, and then wait until they are read."""

    def __init__(self, pluto: VirtualPluto, samples: int) -> None:
        self._pluto, self._samples, self._free_s = pluto, samples, 0.0
        self._blocks: deque[tuple[dict[Key, str], float, float]] = deque()
        for _ in range(pluto.kernel_blocks):
            self._enqueue()

    def read(self) -> Complexes:
        if len(self._blocks) < self._pluto.kernel_blocks:  # the block read last is handed back
            self._enqueue()
        settings, start_s, end_s = self._blocks.popleft()
        self._pluto.clock.sleep(end_s - self._pluto.clock.now_s())
        return self._pluto.digitize(settings, start_s, self._samples)

    def _enqueue(self) -> None:
        start_s = max(self._pluto.clock.now_s(), self._free_s)
        self._free_s = start_s + self._samples / self._pluto.number(RATE)
        self._blocks.append((dict(self._pluto.attributes), start_s, self._free_s))


def _input(pair: int, name: str) -> Key:
    return PHY, "INPUT", f"voltage{pair}", name
