"""One connection to a Pluto, through pyadi-iio. Every method may block: see `Worker`."""

import errno
import logging
import re
import time
from typing import Any

import numpy as np

from ma_hil.channel.pilots.plan import tones
from ma_hil.errors import DeviceError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes
from ma_hil_drivers.radios.base import Tuning
from ma_hil_drivers.radios.worker import LinkLost

MUTED_DB = -89.75
_RX_LO, _TX_LO = "altvoltage0", "altvoltage1"
_CHIP, _DEBUG = "", "debug"  # in place of a channel's name, for attributes of the device
_REFUSED = (errno.EINVAL, errno.ENOENT, errno.ENOSYS, errno.EOPNOTSUPP, 38, 95)  # and as on Linux
_LEAD_IN = 256  # samples dropped, in case the FPGA's queue still holds old ones
_LATE_S, _USB_BYTES_S = 0.03, 10e6
_PILOT_SAMPLES = 16384
_STOCK_RANGE_HZ = 325e6, 3.8e9  # of the AD9363
_EXTENDED_RANGE_HZ = 70e6, 6e9
_SETUP = "see firmware_configs/pluto/README.md"


class PlutoLink:
    def __init__(self, uri: str, inputs: int, timeout_s: float) -> None:
        import adi
        import iio

        self._uri, context = uri, iio.Context(uri)
        context.set_timeout(round(1000 * timeout_s))
        names = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
        self._phy, self._adc, self._dac = devices = [context.find_device(name) for name in names]
        if None in devices:
            raise DeviceError(f"this is no Pluto: it has no {names[devices.index(None)]}")
        self._pairs = 2 if self._adc.find_channel("voltage2") else 1
        if inputs > self._pairs:
            raise DeviceError(
                "the rig needs two inputs, but this Pluto has one (1R1T). "
                f"Switch a rev C or D board to 2R2T: {_SETUP}"
            )
        self._sdr = (adi.ad9361 if self._pairs == 2 else adi.Pluto)(context)
        self._sdr.rx_enabled_channels = list(range(inputs or 1))
        self._sdr.tx_enabled_channels = [0]
        self._inputs = [f"voltage{index}" for index in range(inputs)]
        self._rate_hz = 0.0
        self.began_s = 0.0, 0.0  # see `Receiver`
        self._gain_db: int | None = None
        self._expected: dict[tuple[str, bool, str], str] = {}
        self._about = {
            "model": context.attrs.get("hw_model", "unknown"),
            "serial": context.attrs.get("hw_serial", "unknown"),
            "firmware": context.attrs.get("fw_version", "unknown"),
            "iiod": ".".join(map(str, context.version[:2])),
            "inputs": self._pairs,
        }

    def listen(self, center_hz: float, rate_hz: float, switches: dict[str, bool]) -> Tuning:
        self._reclaim(_RX_LO, True, "powerdown", "0")
        self._reclaim_chip()
        for name in self._inputs:
            self._reclaim(name, False, "rf_port_select", "A_BALANCED")
        # A new rate or bandwidth calibrates the transmitter too, which needs its oscillator.
        off = self._read(self._phy, _TX_LO, True, "powerdown") == "1"
        try:
            if off:
                self.mute()  # another program may have left a tone and a gain behind
                self._offer(self._phy, _TX_LO, True, "powerdown", 0)
            rate_hz = self._set_rate(rate_hz)
            self._offer(self._phy, "voltage0", False, "rf_bandwidth", round(min(rate_hz, 56e6)))
        finally:
            if off:
                self._offer(self._phy, _TX_LO, True, "powerdown", 1)
        center_hz = self._set_lo(_RX_LO, center_hz)
        for name in self._inputs:
            self._set(name, False, "gain_control_mode", "manual")  # AGC would level the powers
            if self._expected[name, False, "gain_control_mode"] != "manual":
                raise DeviceError("it does not switch to manual gain")
        self._gain_db = None
        for name in self._inputs:  # a new band brings a new gain table
            self._expected.pop((name, False, "hardwaregain"), None)
        for name, on in switches.items():
            self._offer(self._phy, "voltage0", False, name, int(on))
        low, high = (-1, 73) if center_hz <= 1.3e9 else (-3, 71) if center_hz <= 4e9 else (-10, 62)
        if told := self._range("voltage0", False, "hardwaregain"):
            low, high = max(low, round(told[0])), min(high, round(told[1]))
        self._about |= {"range_hz": self._range(_RX_LO, True, "frequency")}
        return Tuning(center_hz, rate_hz, (low, high))

    def capture(self, samples: int, gain_db: int) -> Complexes:
        if gain_db != self._gain_db:
            for name in self._inputs:
                self._set_number(name, False, "hardwaregain", gain_db, 0.5)
            self._gain_db = gain_db
        # An open buffer queues blocks from where the antenna was, so each capture has its own.
        self._sdr.rx_buffer_size = samples + _LEAD_IN
        try:
            # Opening starts the samples, so the time that they take over USB does not matter.
            asked_s = time.monotonic()
            getattr(self._sdr, "_rx_init_channels", tuple)()  # else `rx` opens it
            open_s = time.monotonic()
            block = np.atleast_2d(self._sdr.rx())
            lasting_s = block.shape[1] / self._rate_hz
            latest_s = time.monotonic() - lasting_s
        finally:
            self._sdr.rx_destroy_buffer()
        if block.shape[1] < samples + _LEAD_IN:
            raise LinkLost(f"short read: {block.shape[1]} of {samples + _LEAD_IN} samples")
        if hasattr(self._sdr, "_rx_init_channels"):  # a block that is very late proves less
            latest_s = max(open_s, latest_s - _LATE_S - 4 * block.size / _USB_BYTES_S)
        lead_s = _LEAD_IN / self._rate_hz
        self.began_s = asked_s + lead_s, max(latest_s, asked_s) + lead_s
        self.verify()
        return np.asarray(block[:, -samples:] / 2048, dtype=complex)

    def load_pilot(
        self, center_hz: float, rate_hz: float, tone_hz: float, extended_range: bool = False
    ) -> None:
        """Repeat a tone for ever, still muted.

        `extended_range` is the rig file's word for firmware that does not tell its range.
        """
        self.mute()
        self._require_transmit_range(center_hz, extended_range)
        self._offer(self._phy, _TX_LO, True, "powerdown", 0)
        self._reclaim(_TX_LO, True, "powerdown", "0")
        self._reclaim_chip()
        self._reclaim("voltage0", True, "rf_port_select", "A")
        rate_hz = self._set_rate(rate_hz)
        center_hz = self._set_lo(_TX_LO, center_hz)
        self._offer(self._phy, "voltage0", True, "rf_bandwidth", round(min(rate_hz, 40e6)))
        cycles = round((tone_hz - center_hz) / rate_hz * _PILOT_SAMPLES)  # whole, for a clean wrap
        self._sdr.tx_cyclic_buffer = True
        self._sdr.tx(np.round(2**14 * tones(cycles / _PILOT_SAMPLES, _PILOT_SAMPLES)[0]))

    def unmute(self, gain_db: float) -> None:
        self._set_number("voltage0", True, "hardwaregain", gain_db, 0.25)

    def mute(self) -> None:
        self._expected.pop(("voltage0", True, "hardwaregain"), None)
        self._expected.pop((_TX_LO, True, "powerdown"), None)
        for index in range(self._pairs):
            self._offer(self._phy, f"voltage{index}", True, "hardwaregain", MUTED_DB)
        for index in range(4 * self._pairs):  # with no buffer, the DAC falls back to these tones
            self._offer(self._dac, f"altvoltage{index}", True, "scale", 0)
        self._sdr.tx_destroy_buffer()
        self._offer(self._phy, _TX_LO, True, "powerdown", 1)  # or its carrier leaks

    def verify(self) -> None:
        """A Pluto that restarted, or that another program set, still hands out samples."""
        for (name, output, key), expected in self._expected.items():
            if (now := self._read(self._phy, name, output, key)) != expected:
                raise LinkLost(f"its {key} changed from {expected} to {now} behind our back")

    def settings(self) -> dict[str, Any]:
        read_back = {
            key if name in (_CHIP, _DEBUG) else f"{'out' if output else 'in'}_{name}_{key}": value
            for (name, output, key), value in self._expected.items()
        }
        return self._about | {"read_back": read_back}

    def close(self) -> None:
        # Buffers first: libiio crashes if the context goes before them.
        self._sdr.rx_destroy_buffer()
        self._sdr.tx_destroy_buffer()

    def _reclaim_chip(self) -> None:
        self._reclaim(_CHIP, False, "ensm_mode", "fdd")
        for key, off in ("bist_tone", "0 0 0 0"), ("bist_prbs", "0"), ("loopback", "0"):
            self._offer(self._phy, _DEBUG, False, key, off)  # each replaces the signal
        self._reclaim(_DEBUG, False, "loopback", "0")

    def _reclaim(self, name: str, output: bool, key: str, value: str) -> None:
        """Undo what another program may have left, if this firmware has the setting."""
        if not (found := self._read(self._phy, name, output, key)):
            return
        if found != value:
            logging.getLogger(__name__).warning(
                "the Pluto at %s had %s = %s, left by another program; setting it to %s",
                *(self._uri, key, found, value),
            )
            if (now := self._set(name, output, key, value)) != value:
                raise DeviceError(f"its {key} was set to {value} but reads {now}; restart it")
        self._expected[name, output, key] = value

    def _set_rate(self, rate_hz: float) -> float:
        key = "voltage0", False, "sampling_frequency"
        if rate_hz != self._rate_hz:
            try:
                self._sdr.sample_rate = round(rate_hz)  # also loads a filter to match
            except OSError as error:
                if error.errno not in _REFUSED:
                    raise
            except Exception:  # pyadi's bare errors, on firmware without that filter
                pass
            self._set_number(*key, round(rate_hz), 1e-3 * rate_hz)
            self._rate_hz = rate_hz
            for device, output in (self._adc, False), (self._dac, True):
                rates = _numbers(self._read(device, "voltage0", output, key[2]))
                if (
                    rates and abs(8 * rates[0] / rate_hz - 1) < 0.01
                ):  # the FPGA's filter was left on
                    self._offer(device, "voltage0", output, key[2], self._expected[key])
        return _numbers(self._expected[key])[0]

    def _require_transmit_range(self, center_hz: float, extended_range: bool) -> None:
        """Before the oscillator is switched on, since its carrier leaks even while muted."""
        if told := self._range(_TX_LO, True, "frequency"):
            _require_in_range(center_hz, told)
        elif extended_range:
            _require_in_range(center_hz, _EXTENDED_RANGE_HZ)
        elif not _STOCK_RANGE_HZ[0] <= center_hz <= _STOCK_RANGE_HZ[1]:
            raise DeviceError(
                f"cannot transmit at {format_frequency(center_hz)}: its firmware does not tell "
                "its range, and a stock Pluto covers 325 MHz to 3.8 GHz. If you have extended the "
                "range, set extended_range = true in [[transmitter]]"
            )

    def _set_lo(self, name: str, center_hz: float) -> float:
        if told := self._range(name, True, "frequency"):
            _require_in_range(center_hz, told)
        try:
            return self._set_number(name, True, "frequency", round(center_hz), 1e3)
        except LinkLost:
            raise
        except DeviceError as error:
            raise _cannot_tune(center_hz, str(error)) from None

    def _set_number(self, name: str, output: bool, key: str, value: float, within: float) -> float:
        text = self._set(name, output, key, value)
        if not (got := _numbers(text)) or abs(got[0] - value) > within:
            raise DeviceError(f"its {key} was set to {value} but reads {text}")
        return got[0]

    def _set(self, name: str, output: bool, key: str, value: object) -> str:
        """Write what must take effect, and note what it reads back as."""
        if not self._offer(self._phy, name, output, key, value):
            raise DeviceError(f"it refuses {key} = {value}")
        text = self._expected[name, output, key] = self._read(self._phy, name, output, key)
        return text

    def _range(self, name: str, output: bool, key: str) -> tuple[float, float] | None:
        told = _numbers(self._read(self._phy, name, output, f"{key}_available"))
        return (told[0], told[2]) if len(told) == 3 else None

    @staticmethod
    def _offer(device: Any, name: str, output: bool, key: str, value: object) -> bool:
        """Write an attribute. False if this firmware lacks it or refuses the value."""
        return _access(device, name, output, key, str(value)) is not None

    @staticmethod
    def _read(device: Any, name: str, output: bool, key: str) -> str:
        return (_access(device, name, output, key) or "").strip()


def _require_in_range(center_hz: float, range_hz: tuple[float, float]) -> None:
    if not range_hz[0] <= center_hz <= range_hz[1]:
        span = " to ".join(map(format_frequency, range_hz))
        raise _cannot_tune(center_hz, f"it tunes from {span}")


def _cannot_tune(center_hz: float, cause: str) -> DeviceError:
    remedy = "No Pluto tunes outside 70 MHz to 6 GHz"
    if _EXTENDED_RANGE_HZ[0] <= center_hz <= _EXTENDED_RANGE_HZ[1]:
        remedy = (
            "A stock Pluto (AD9363) covers 325 MHz to 3.8 GHz. Choose a frequency there, "
            "or extend the range: on the Pluto, run `fw_setenv attr_name compatible; "
            "fw_setenv attr_val ad9364; fw_setenv compatible ad9364; reboot`. If you "
            f"did, it has not taken effect: {_SETUP}"
        )
    return DeviceError(f"cannot tune to {format_frequency(center_hz)}: {cause}. {remedy}")


def _access(device: Any, name: str, output: bool, key: str, text: str | None = None) -> str | None:
    if name in (_CHIP, _DEBUG):
        attributes = device.debug_attrs if name == _DEBUG else device.attrs
    else:
        attributes = getattr(device.find_channel(name, output), "attrs", {})
    if key not in attributes:
        return None
    try:
        if text is None:
            return str(attributes[key].value)
        attributes[key].value = text
    except OSError as error:
        if error.errno not in _REFUSED:
            raise
        return None
    return text


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]
