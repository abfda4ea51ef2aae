"""The ADALM-Pluto as a receiver, a transmitter or both, with bounded reconnects."""

import atexit
import logging
import re
import time
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from ma_hil.errors import DeviceError
from ma_hil.geometry import Complexes
from ma_hil.loop.interrupts import deferred
from ma_hil_drivers.radios.base import PLACEHOLDER, RadioConfig, Receiver, Tuning, require_edited
from ma_hil_drivers.radios.libiio import require_libiio
from ma_hil_drivers.radios.pluto_link import PlutoLink
from ma_hil_drivers.radios.worker import LinkLost, Result, Worker


def _one_device(uri: str) -> str:
    # With nothing after the colon, libiio would search and take the first radio that it finds.
    if uri != PLACEHOLDER and not re.fullmatch(r"(ip|usb|serial):[!-~]+|local:", uri):
        raise ValueError('must name one device, like "ip:192.168.2.1" or "usb:1.4.5"')
    return uri


Uri = Annotated[str, AfterValidator(_one_device)]


class PlutoConfig(RadioConfig):
    uri: Uri
    """Such as `"ip:192.168.2.1"` or `"usb:1.4.5"`; `iio_info -s` lists them."""
    quadrature_tracking: bool = True
    """The chip's own correction of IQ imbalance."""
    dc_tracking: bool = True
    """The chip's own removal of DC."""
    timeout_s: float = Field(default=5.0, ge=0.05, le=600)
    """How long the Pluto may take to answer."""
    reconnects: int = Field(default=3, ge=0, le=100)
    """New connections to try after a fault, before the run ends with an error."""

    @model_validator(mode="after")
    def _two_inputs(self) -> Self:
        if self.inputs > 2:
            raise ValueError("a Pluto has at most two inputs: two antennas, or one and a reference")
        return self

    def open(self) -> "Pluto":
        return Pluto(self, self.inputs)


class Pluto(Receiver):
    """Remembers what it was told, so that a new connection can be set up the same way."""

    def __init__(self, config: PlutoConfig, inputs: int) -> None:
        require_edited("a Pluto's uri", config.uri, "ip:192.168.2.1")
        self.config, self._inputs = config, inputs
        self.mute_on_connect = True  # settings outlive the program that made them
        self._versions = require_libiio()
        self._worker: Worker[PlutoLink] | None = None
        self._setup: dict[str, Callable[[PlutoLink], object]] = {}
        self._reached = self._on_air = self._closed = False
        self._deadline_s = 2 * config.timeout_s + 1  # libiio's own timeout does not always fire
        atexit.register(self.close)

    def tune(self, center_hz: float, rate_hz: float) -> Tuning:
        switches = {
            "quadrature_tracking_en": self.config.quadrature_tracking,
            "rf_dc_offset_tracking_en": self.config.dc_tracking,
            "bb_dc_offset_tracking_en": self.config.dc_tracking,
        }
        # The sample rate is the transmitter's too, so a new one would move a pilot that is on.
        if "pilot" in self._setup:
            self.mute()
        return self._keep("listen", lambda link: link.listen(center_hz, rate_hz, switches))

    def capture(self, samples: int, gain_db: int) -> Complexes:
        block, self.began_s = self._call(
            lambda link: (link.capture(samples, gain_db), link.began_s)
        )
        return block

    def transmit(
        self,
        center_hz: float,
        rate_hz: float,
        tone_hz: float,
        gain_db: float,
        extended_range: bool = False,
    ) -> None:
        # Two jobs, so that a thread given up in the long one never goes on to raise the power.
        self._setup.pop("unmute", None)
        self._keep(
            "pilot", lambda link: link.load_pilot(center_hz, rate_hz, tone_hz, extended_range)
        )
        self._on_air = True
        self._keep("unmute", lambda link: link.unmute(gain_db))

    def mute(self) -> None:
        for step in "pilot", "unmute":
            self._setup.pop(step, None)
        self._call(PlutoLink.mute)

    def verify(self) -> bool:
        """Whether it still had its settings. If not, it has been set up again."""
        before = self._worker
        self._call(PlutoLink.verify)
        return self._worker is before

    def settings(self) -> dict[str, Any]:
        return {"uri": self.config.uri} | self._versions | self._call(PlutoLink.settings)

    def close(self) -> None:
        atexit.unregister(self.close)
        with deferred():  # a second Ctrl-C must not leave it transmitting
            self._closed = True
            self._setup.clear()
            if self._on_air and not (self._mute(1.0) or self._mute(self.config.timeout_s)):
                logging.getLogger(__name__).warning(
                    "could not mute the Pluto at %s. It may still transmit: unplug it",
                    self.config.uri,
                )
            self._on_air = False
            self._disconnect()

    def _mute(self, deadline_s: float) -> bool:
        try:
            self._connection().call(PlutoLink.mute, deadline_s)
        except (DeviceError, RuntimeError):  # the latter: no new thread while Python shuts down
            self._disconnect()
            return False
        return True

    def _keep(self, name: str, job: Callable[[PlutoLink], Result]) -> Result:
        result = self._call(job)
        self._setup[name] = job
        return result

    def _call(self, job: Callable[[PlutoLink], Result]) -> Result:
        def unless_closed(link: PlutoLink | None) -> Any:
            if self._closed:  # a sweep's thread may outlive it, and must switch nothing on again
                raise DeviceError("it is closed")
            return link and job(link)

        attempt = 0
        while True:
            unless_closed(None)
            try:
                if self._worker is None:
                    first = PlutoLink.mute if self.mute_on_connect else PlutoLink.verify
                    for step in first, *self._setup.values():
                        self._connection().call(step, self._deadline_s)
                        self._reached = True
                result: Result = self._connection().call(unless_closed, self._deadline_s)
                return result
            except LinkLost as error:
                self._disconnect()
                if not self._reached or attempt == self.config.reconnects:
                    raise DeviceError(self._explain(error, attempt)) from None
            except DeviceError as error:
                self._disconnect()  # it may be half set up
                raise DeviceError(f"Pluto at {self.config.uri}: {error}") from None
            time.sleep(min(attempt, 5) * self.config.timeout_s / 5)
            attempt += 1

    def _explain(self, error: LinkLost, attempts: int) -> str:
        if not self._reached:
            return (
                f"cannot reach a Pluto at {self.config.uri} ({error}). Check the cable and the "
                "uri (`iio_info -s` lists them), and that no other program holds its USB port"
            )
        return (
            f"lost the Pluto at {self.config.uri} ({error}), and {attempts} reconnect(s) did not "
            "help. Check its cable and power, and that no other program is using it"
        )

    def _connection(self) -> Worker[PlutoLink]:
        if self._worker is None:
            arguments = self.config.uri, self._inputs, self.config.timeout_s
            self.restarts += 1
            self._worker = Worker(lambda: PlutoLink(*arguments))
        return self._worker

    def _disconnect(self) -> None:
        worker, self._worker = self._worker, None
        if worker is not None:
            worker.retire(wait_s=0.5)  # over USB, the next connection needs this one gone
