"""The commands that the Keysight, R&S and Copper Mountain analysers have in common."""

from ma_hil_sim.virtual.analysers.scpi import ILLEGAL, SWITCH, Refusal, ScpiDevice

FORMATS = "ASCii[,0]|REAL,32|REAL,64"


class Benchtop(ScpiDevice):
    """It is found sweeping, with its data in text."""

    sense, most_points = "SENSe#:", 100_003

    def build(self) -> None:
        sense = self.sense
        self.add("*WAI", lambda: None)
        self.add("SYSTem:ERRor[:NEXT]?", self._next_error)
        self.frequency(f"{sense}FREQuency:STARt", "start_hz")
        self.frequency(f"{sense}FREQuency:STOP", "stop_hz")
        self.quantity(f"{sense}SWEep:POINts", "points", 2, self.most_points)
        self.add(f"{sense}AVERage:CLEar", lambda: None)
        self.add(f"{sense}AVERage:COUNt", self._count)
        self.add(f"{sense}AVERage:COUNt?", lambda: f"{self.average_count:+d}")
        self.average_count = 16
        self.selected = "1"
        self.traces = {"1": "S11"}  # by name or number

    def sweep_time(self) -> str:
        return self.written(self.sweeper.points * self.sweeper.point_s)

    def add_usual(self) -> None:
        self.quantity("SENSe#:BWIDth[:RESolution]", "bandwidth_hz", 1, 1e6)
        self.quantity("SENSe#:BANDwidth[:RESolution]", "bandwidth_hz", 1, 1e6)
        self.quantity("SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]", "power_dbm", -55, 10)
        self.choice("SENSe#:AVERage[:STATe]", "averaging", SWITCH, "0", self._average)
        types = "LINear|LOGarithmic|SEGMent|POWer|CW"
        self.choice("SENSe#:SWEep:TYPE", "type", types, "LIN", self._space)
        self.add("OUTPut[:STATe]", self._switch_source)
        self.add("OUTPut[:STATe]?", lambda: str(int(self.sweeper.source_on)))
        self.choice("FORMat:BORDer", "order", "NORMal|SWAPped", "NORM")
        self.add_correction("SENSe#:CORRection[:STATe]")

    def add_correction(self, header: str) -> None:
        def switch() -> None:
            self.sweeper.calibrated = self.values.pop("correction") == "1"

        self.choice(header, "correction", SWITCH, "1", switch)
        self.add(f"{header}?", lambda: str(int(self.sweeper.calibrated)))
        del self.values["correction"]

    def add_numbered(self, calculate: str, most: int) -> None:
        def count(text: str) -> None:
            if not 1 <= int(text) <= most:
                raise Refusal(-222, "Data out of range")
            self.traces = {str(n): self.traces.get(str(n), "S11") for n in range(1, int(text) + 1)}
            self.selected = self.selected if self.selected in self.traces else "1"

        def define(number: int, name: str) -> None:
            receiver = name in ("A", "B", "R1", "R2")
            self.traces[self.existing(str(number))] = name if receiver else self.parameter(name)
            if not receiver:
                drive(number, name[2])

        def drive(number: int, port: str) -> None:
            self.source_ports[number] = int(port)

        self.source_ports: dict[int, int] = {}
        self.add(f"{calculate}:PARameter@:SPORt", drive)
        self.add(f"{calculate}:PARameter@:SPORt?", lambda n: str(self.source_ports.get(n, 1)))
        self.add(f"{calculate}:PARameter:COUNt", count)
        self.add(f"{calculate}:PARameter:COUNt?", lambda: f"{len(self.traces):+d}")
        self.add(f"{calculate}:PARameter@:DEFine", define)
        self.add(f"{calculate}:PARameter@:DEFine?", lambda number: self.traces[str(number)])
        self.add(f"{calculate}:PARameter@:SELect", lambda number: self.select(str(number)))

    def add_named(self, define: str, catalogue: str, quote: str, first: str) -> None:
        def create(name: str, parameter: str) -> None:
            if unquoted(name) in self.traces or (quote == "'" and parameter[0] not in "'\""):
                raise Refusal(*ILLEGAL)
            self.traces[unquoted(name)] = self.parameter(parameter.strip("'\""))

        def listed() -> str:
            return quote + ",".join(map(",".join, self.traces.items())) + quote

        def data(kind: str) -> bytes:
            formatted = {"SDATA": False, "SDAT": False, "FDATA": True, "FDAT": True}[kind.upper()]
            return self.data(self.traces[self.selected], formatted)

        self.traces, self.selected = {first: "S11"}, first
        self.add(f"CALCulate#:PARameter{define}", create)
        self.add(f"CALCulate#:PARameter{catalogue}?", listed)
        self.add("CALCulate#:PARameter:DELete", lambda name: self.traces.pop(unquoted(name)))
        self.add("CALCulate#:PARameter:SELect", lambda name, *_: self.select(unquoted(name)))
        self.add("CALCulate#:PARameter:SELect?", lambda: quote + self.selected + quote)
        self.add("CALCulate#:DATA?", data)
        self.choice("FORMat[:DATA]", "format", FORMATS, "ASC,0")
        self.choice("SENSe#:AVERage:MODE", "average mode", "SWEep|POINt|AUTO", "SWE")
        self.add("SENSe#:SWEep:TIME?", self.sweep_time)
        self.add("SENSe#:SWEep:TIME", float)

    def corrects_selected(self) -> bool:
        """For the models that switch the correction off outside the calibrated band."""
        sweeper = self.sweeper
        low_hz, high_hz = sweeper.calibrated_hz
        inside = low_hz <= sweeper.start_hz and sweeper.stop_hz <= high_hz
        return inside and sweeper.corrects(self.traces[self.selected])

    def existing(self, trace: str) -> str:
        if trace not in self.traces:
            raise Refusal(*ILLEGAL)
        return trace

    def select(self, trace: str) -> None:
        self.selected = self.existing(trace)

    def axis(self) -> bytes:
        return self.numbers(self.sweeper.frequencies_hz)

    def run_freely(self, freely: bool) -> None:
        if freely:
            self.sweeper.begin(continuous=True)
        elif self.sweeper.continuous:
            self.sweeper.halt()

    def initiate(self) -> None:
        if self.sweeper.continuous or self.sweeper.left_s:
            raise Refusal(-213, "Init ignored")
        if self.values.get("source", "IMM") == "IMM":
            self.begin_sweep()

    def _switch_source(self, word: str) -> None:
        self.sweeper.source_on = {"1": True, "ON": True, "0": False, "OFF": False}[word.upper()]

    def _next_error(self) -> str:
        return '{:+d},"{}"'.format(*(self.errors.pop(0) if self.errors else (0, "No error")))

    def _count(self, text: str) -> None:
        self.average_count = int(text)
        self._average()

    def _average(self) -> None:
        self.sweeper.averages = self.average_count if self.values.get("averaging") != "0" else 1

    def _space(self) -> None:
        self.sweeper.logarithmic = self.values["type"] == "LOG"
        self.sweeper.segments_hz = None
        if self.values["type"] == "SEGM":  # its table keeps the band that is set now
            self.sweeper.segments_hz = self.sweeper.start_hz, self.sweeper.stop_hz


def unquoted(text: str) -> str:
    if text[0] not in "'\"" or text[-1] != text[0]:
        raise Refusal(-151, "Invalid string data")
    return text[1:-1]
