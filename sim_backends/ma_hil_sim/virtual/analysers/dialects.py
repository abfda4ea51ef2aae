"""Each benchtop family's own commands. It refuses those of the others."""

from ma_hil_sim.virtual.analysers.benchtop import FORMATS, Benchtop, unquoted
from ma_hil_sim.virtual.analysers.scpi import SWITCH, Refusal


class Pna(Benchtop):
    identity = "Keysight Technologies,N5227B,ma-hil virtual,A.15.75.19"

    def build(self) -> None:
        super().build()
        self.add_usual()
        self.add_named("[:DEFine]:EXTended", ":CATalog:EXTended", '"', "CH1_S11_1")
        sources, modes = "IMMediate|EXTernal|MANual", "HOLD|CONTinuous|SINGle"
        self.choice("TRIGger[:SEQuence]:SOURce", "source", sources, "IMM")
        self.choice("SENSe#:SWEep:MODE", "mode", modes, "CONT", self._mode)
        self.add(
            "SENSe#:SWEep:MODE?", lambda: "SING" if self.sweeper.left_s else self.values["mode"]
        )
        self.add("ABORt", lambda: None if self.sweeper.continuous else self.sweeper.halt())
        self.add("CALCulate#:X[:VALues]?", self.axis)
        self.add_range("SYSTem:CAPability:FREQuency:MIN?", "SYSTem:CAPability:FREQuency:MAX?")
        self.add(
            "CALCulate#:CORRection[:STATe]:INDicator?",
            lambda: "MAST" if self.corrects_selected() else "NONE",
        )
        self.add(
            "SENSe#:CORRection:CSET:ACTivate?",
            lambda _: f'"{{{self.sweeper.calibration_number:08X}}}"',
        )
        self.add("SYSTem:ACTive:CHANnel?", lambda: f"{self.channel:+d}")
        self.add("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda: f"{self.sweeper.ports:+d}")
        self.add("DISPlay:WINDow:CATalog?", lambda: '"1"')
        self.add("DISPlay:WINDow:TRACe@:FEED", lambda _, name: self.existing(unquoted(name)))

    def _mode(self) -> None:
        self.run_freely(self.values["mode"] == "CONT")
        if self.values["mode"] == "SING":
            self.values["mode"] = "HOLD"
            self.initiate()


class Znb(Benchtop):
    identity = "Rohde-Schwarz,ZNB8-4Port,ma-hil virtual,3.45"
    most_points = 100_001

    def build(self) -> None:
        super().build()
        self.add_usual()
        self.values["order"] = "SWAP"
        self.add_named(":SDEFine", ":CATalog", "'", "Trc1")
        self.choice("TRIGger#[:SEQuence]:SOURce", "source", "IMMediate|EXTernal|MANual", "IMM")
        self.choice("INITiate#:CONTinuous", "continuous", SWITCH, "1", self._continuous)
        self.choice("SENSe#:SWEep:COUNt", "count", "|".join(map(str, range(1, 11))), "1")
        self.add("INITiate#[:IMMediate]", self.initiate)
        self.add("CALCulate#:DATA:STIMulus?", self.axis)
        states = {True: "'Cal'", False: "'Cal Off!'"}
        self.add("SENSe#:CORRection:SSTate?", lambda: states[self.corrects_selected()])
        self.add(
            "SENSe#:CORRection:DATE?",
            lambda: f"'03/20/26,18:{self.sweeper.calibration_number:02d}:39'",
        )
        self.add(
            "SYSTem:FREQuency?", lambda end: self.written(self.range_hz[["MIN", "MAX"].index(end)])
        )
        self.add("SENSe#:SEGMent:SWEep:TIME:SUM?", self.sweep_time)
        # The usual query knows nothing of the segments.
        self.add(
            "SENSe#:SWEep:TIME?", lambda: "0" if self.sweeper.segments_hz else self.sweep_time()
        )
        self.add("INSTrument:NSELect?", lambda: str(self.channel))
        self.add("INSTrument:PORT:COUNt?", lambda: str(self.sweeper.ports))
        self.add("DISPlay[:WINDow]:TRACe:EFEed", lambda name: self.existing(unquoted(name)))

    def written(self, value: float) -> str:
        return f"{value:.15g}"

    def _continuous(self) -> None:
        self.run_freely(self.values["continuous"] == "1")


class Zva(Znb):
    identity = "Rohde&Schwarz,ZVA24-4Port,ma-hil virtual,4.11"
    most_points = 60_001


class Ena(Benchtop):
    """A channel is initiated first, and then triggered. Only TRIG:SING makes *OPC? wait."""

    identity = "Agilent Technologies,E5071C,ma-hil virtual,B.13.10"
    most_points, count_digits = 20_001, 6

    def build(self) -> None:
        super().build()
        self.add_usual()
        self.add_numbered("CALCulate#", 16)
        self._armed = self._awaited = False
        sources = "INTernal|EXTernal|MANual|BUS"
        self.choice("TRIGger[:SEQuence]:SOURce", "trigger", sources, "INT", self._rearm)
        self.choice("INITiate#:CONTinuous", "continuous", SWITCH, "1", self._rearm)
        self.choice("TRIGger[:SEQuence]:POINt", "on point", SWITCH, "0")
        self.choice("TRIGger[:SEQuence]:SCOPe", "scope", "ALL|ACTive", "ALL")
        self.values["active"] = "1"
        self.add("SERVice:CHANnel:ACTive?", lambda: self.values["active"])
        self.add("DISPlay:WINDow@:ACTivate", lambda n: self.values.update(active=str(n)))
        self.choice("FORMat:DATA", "format", "ASCii|REAL|REAL32", "ASC")
        self.add("INITiate#[:IMMediate]", self.initiate)
        self.add("TRIGger[:SEQuence]:SINGle", lambda: self._trigger(awaited=True))
        self.add("TRIGger[:SEQuence][:IMMediate]", lambda: self._trigger(awaited=False))
        self.add("ABORt", self._abort)
        self.add("CALCulate#[:SELected]:DATA:SDATa?", lambda: self._data(formatted=False))
        self.add("CALCulate#[:SELected]:DATA:FDATa?", lambda: self._data(formatted=True))
        self.add("SENSe#:FREQuency:DATA?", self.axis)
        self.add("SERVice:CHANnel#:TRACe:ACTive?", lambda: self.selected)
        self.add_range("SERVice:SWEep:FREQuency:MINimum?", "SERVice:SWEep:FREQuency:MAXimum?")
        self.add("SENSe#:CORRection:TYPE@?", self._calibration_type)
        self.add_own()

    def add_own(self) -> None:
        self.add("SENSe#:SWEep:TIME[:DATA]?", self.sweep_time)

    def initiate(self) -> None:
        if self._armed or self.values["continuous"] == "1" or self.sweeper.left_s:
            raise Refusal(-213, "Init ignored")
        self._armed, self._awaited = self.values["trigger"] != "INT", False
        if not self._armed:
            self.begin_sweep()

    def await_operation(self) -> None:
        if self._awaited:
            self.await_sweep()

    def _trigger(self, awaited: bool) -> None:
        armed = self._armed or self.values["continuous"] == "1"
        if self.values["trigger"] != "BUS" or not armed or self.sweeper.left_s:
            raise Refusal(-211, "Trigger ignored")
        if self.values["scope"] == "ACT" and self.values["active"] != str(self.channel):
            return
        self._armed, self._awaited = False, awaited
        self.begin_sweep()
        if self.values["on point"] == "1":
            self.sweeper.clock.sleep(self.sweeper.point_s)
            self.sweeper.halt()

    def _calibration_type(self, trace: int) -> str:
        if not self.sweeper.corrects(self.traces[str(trace)]):
            return "NONE,0,0,0,0"
        return "SOLT1,1,0,0,0" if self.sweeper.one_port else "SOLT2,1,2,0,0"

    def _rearm(self) -> None:
        self.run_freely(self.values["continuous"] == "1" and self.values["trigger"] == "INT")

    def _abort(self) -> None:
        self._armed = False
        self.sweeper.halt()
        self._rearm()

    def _data(self, formatted: bool) -> bytes:
        return self.data(self.traces[self.selected], formatted)


class CopperMountain(Ena):
    identity = "CMT, C4220, ma-hil virtual, 24.1.2/1"
    most_points, binary_on_socket = 500_001, False

    def add_own(self) -> None:
        self.add("SERVice:CHANnel:COUNt?", lambda: "16")
        self.add("DISPlay:SPLit", int)


class FieldFox(Benchtop):
    """It has no channels, and an average count of 1 is no averaging."""

    identity = "Keysight Technologies,N9918A,ma-hil virtual,A.12.45"
    sense, most_points = "[SENSe:]", 10_001

    def build(self) -> None:
        super().build()
        self.sweeper.ports, self.average_count = 2, 1
        self.add_numbered("CALCulate", 4)
        self.add_correction("[SENSe:]CORRection:USER[:STATe]")
        self.add("[SENSe:]CORRection[:STATe]?", lambda: "1")  # the factory's, if no other
        self.quantity("[SENSe:]BWID", "bandwidth_hz", 10, 1e5)
        self.quantity("SOURce:POWer", "power_dbm", -45, 3)
        self.add("SOURce:POWer", self._level)
        self.choice("SOURce:POWer:ALC[:MODE]", "level", "HIGH|LOW|MANual", "HIGH")
        self.choice("INSTrument[:SELect]", "mode", '"NA"|"SA"|"CAT"', '"NA"')
        self.choice("INITiate:CONTinuous", "continuous", SWITCH, "1", self._continuous)
        self.choice("FORMat[:DATA]", "format", FORMATS, "ASC,0")
        self.add("INITiate[:IMMediate]", self.initiate)
        self.add("CALCulate[:SELected]:DATA:SDATa?", lambda: self.data(self.traces[self.selected]))
        self.add("[SENSe:]SWEep:TIME?", lambda: "+0.0E+00")  # which means "as fast as it can"

    def _level(self, text: str) -> None:
        self.sweeper.power_dbm, self.values["level"] = min(max(float(text), -45), 3), "MAN"

    def _continuous(self) -> None:
        self.run_freely(self.values["continuous"] == "1")
