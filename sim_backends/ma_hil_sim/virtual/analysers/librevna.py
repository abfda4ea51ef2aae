"""The SCPI server of LibreVNA's desktop program."""

import re

import numpy as np

from ma_hil_sim.virtual.analysers.scpi import ScpiDevice

_TRUTH = {True: "TRUE", False: "FALSE"}


class LibreVna(ScpiDevice):
    """It has no error queue, answers each query on a line of its own, and serves one client."""

    identity = "LibreVNA,LibreVNA-GUI,ma-hil virtual,1.6.5"
    faults = tuple(f for f in ScpiDevice.faults if f not in ("other_format", "device_error"))
    one_client, separator = True, b"\n"
    range_hz = 1e5, 6e9
    firmware = "1.6.5"  # of the device; `identity` has the version of the desktop program
    answers_commands = False  # up to 1.5, each command gets a line, and an unknown one "ERROR"

    def build(self) -> None:
        sweeper = self.sweeper
        sweeper.ports, self.single, self.overloaded = 2, False, False
        self.unlevelled = False
        self._status_is_of_sweep = False
        self.traces = {name: name for name in ("S11", "S12", "S21", "S22")}
        self.add("*ESR?", self._status)
        self.add("DEVice:CONNect?", lambda: "ma-hil virtual")
        self.add("DEVice:STAtus:ADCOVERload?", lambda: self._flag(self.overloaded))
        self.add("DEVice:STAtus:UNLEVel?", lambda: self._flag(self.unlevelled))
        self.add("DEVice:INFo:FWREVision?", lambda: self.firmware)
        self.add_range("DEVice:INFo:LIMits:MINFrequency?", "DEVice:INFo:LIMits:MAXFrequency?")
        self.add("VNA:ACQuisition:DWELLtime?", lambda: self.written(sweeper.dwell_s))
        self.choice("DEVice:MODE", "mode", "VNA|SA|GEN", "VNA")
        self.choice("VNA:SWEEP", "sweep", "FREQUENCY|POWER", "FREQUENCY")
        self.frequency("VNA:FREQuency:START", "start_hz")
        self.frequency("VNA:FREQuency:STOP", "stop_hz")
        self.quantity("VNA:ACQuisition:POINTS", "points", 2, 65535)
        self.quantity("VNA:ACQuisition:IFBW", "bandwidth_hz", 6, 50e3)
        self.quantity("VNA:STIMulus:LVL", "power_dbm", -40, 0)
        self.add("VNA:ACQuisition:AVG", lambda count: setattr(sweeper, "averages", int(count)))
        self.add("VNA:ACQuisition:AVG?", lambda: str(sweeper.averages))
        self.add("VNA:ACQuisition:RUN", self._run)
        self.add("VNA:ACQuisition:RUN?", lambda: _TRUTH[self._running])
        self.add("VNA:ACQuisition:STOP", sweeper.halt)
        self.add("VNA:ACQuisition:SINGLE", self._single)
        self.add("VNA:ACQuisition:SINGLE?", lambda: _TRUTH[self.single])
        self.add("VNA:ACQuisition:FINished?", lambda: _TRUTH[not sweeper.left_s])
        self.add("VNA:CALibration:ACTIVE?", self._calibration)
        self.add("VNA:TRACe:LIST?", lambda: ",".join(self.traces))
        self.add("VNA:TRACe:NEW", lambda name: self.traces.setdefault(name, "S11"))
        self.add("VNA:TRACe:DELete", self.traces.pop)
        self.add("VNA:TRACe:PARAMeter", self._define)
        self.add("VNA:TRACe:PARAMeter?", lambda trace: self.traces[trace])
        self.add("VNA:TRACe:DATA?", self._triples)

    def answer(self, message: bytes) -> bytes:
        reply = super().answer(message)
        if not self.answers_commands or reply:
            return reply
        return b"ERROR\n" if self._status() != "0" or message.startswith(b"*CLS") else b"\n"

    def begin_sweep(self) -> None:
        self._status_is_of_sweep = True
        super().begin_sweep()

    def written(self, value: float) -> str:
        return f"{value:.0f}" if value > 1e5 else f"{value:g}"

    @property
    def _running(self) -> bool:
        return self.sweeper.continuous or self.sweeper.left_s > 0

    def _flag(self, raised: bool) -> str:
        """A status packet ends each sweep. The idle device's next packet clears its flags, and
        here that packet has always come by the time that a trace is read."""
        return _TRUTH[raised and self._status_is_of_sweep]

    def _calibration(self) -> str:
        if not self.sweeper.calibrated:
            return "None"
        return "OSL_1" if self.sweeper.one_port else "SOLT_12"

    def _status(self) -> str:
        failed = bool(self.errors)
        self.errors.clear()
        return "32" if failed else "0"

    def _run(self) -> None:
        if self.single:
            self.begin_sweep()
        else:
            self.sweeper.begin(continuous=True)

    def _single(self, word: str) -> None:
        before, self.single = self.single, {"TRUE": True, "FALSE": False}[word.upper()]
        if self.single and not (before and self._running):
            self._run()

    def _define(self, trace: str, name: str) -> None:
        if trace not in self.traces or not re.fullmatch(r"S\d\d", name):
            raise KeyError(trace)
        self.traces[trace] = name

    def _triples(self, trace: str) -> bytes:
        if set(self.traces[trace][1:]) - {"1", "2"}:
            return b"EMPTY"
        self._status_is_of_sweep = False
        values = self.trace(self.traces[trace])
        if self.firmware < "1.6.2":
            values[self.sweeper.rng.integers(len(values))] *= -1
        axis = self.sweeper.frequencies_hz
        if self.sweeper.start_hz == self.sweeper.stop_hz:  # in zero span, it gives times
            axis = np.linspace(0.0, len(values) * self.sweeper.point_s, len(values))
        points = zip(axis.tolist(), values.tolist(), strict=True)
        return self.damaged(
            ",".join(f"[{hertz:.12g},{s.real:g},{s.imag:g}]" for hertz, s in points).encode()
        )
