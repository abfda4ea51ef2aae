"""The NanoVNA's text shell, as NanoVNA-D has it or, if `original`, as the first firmware does."""

from ma_hil_sim.virtual.analysers.device import Device, Wire
from ma_hil_sim.virtual.analysers.sweeper import Sweeper

_WIDEST_HZ = 4000
_TERMS = {"4": "S11", "5": "S21"}  # what the tracking term in each array of `data` corrects


class NanoVna(Device):
    faults = (
        *Device.faults,
        *("ignored_trigger", "calibration_lost", "span_drops_calibration", "wild_values"),
    )

    def __init__(self, sweeper: Sweeper) -> None:
        super().__init__(sweeper)
        sweeper.ports, sweeper.overhead_s, sweeper.points = 2, 1e-3, min(sweeper.points, 401)
        self.original = self.enhanced_response = False
        self.info = ["Board: NanoVNA-H 4", "ma-hil virtual, after the firmware by @DiSlord"]
        self.highest_hz = 2.7e9  # `sweep` keeps to this, but `scan` does not
        self.number_bits = 32  # the shell drops the higher bits of a number
        self.decimal_mark = "."
        self.screen_hz = round(sweeper.start_hz), round(sweeper.stop_hz)
        self.screen_points = sweeper.points

    def serve(self, wire: Wire) -> None:
        line = b""
        while True:
            *ends, rest = wire.receive().replace(b"\n", b"").split(b"\r")
            for end in ends:
                longest = 47 if self.original else 63
                wire.send(end[: max(longest - len(line), 0)] + b"\r\n")
                words, line = (line + end)[:longest].decode("latin-1").split(), b""
                with self.lock:
                    reply = "".join(f"{text}\r\n" for text in self._obey(words)).encode() + b"ch> "
                if words[:1] in (["scan"], ["data"]):
                    reply = reply.replace(b".", self.decimal_mark.encode())
                self.deliver(wire, self.damaged(reply) if words[:1] == ["scan"] else reply)
            line += rest
            wire.send(rest)

    def _obey(self, words: list[str]) -> list[str]:
        sweeper = self.sweeper
        numbers = [int(word) % 2**self.number_bits for word in words[1:] if word.isdigit()]
        match words:
            case []:
                pass
            case ["version"]:
                return [f"{'0.8.0' if self.original else '1.2.44'} ma-hil virtual"]
            case ["info"]:
                return self.info
            case ["data", "0"]:
                return [f"{s.real:.9f} {s.imag:.9f}" for s in sweeper.read("S11").tolist()]
            case ["data", array] if array in _TERMS:
                corrected = _TERMS[array] == "S11" or not sweeper.one_port
                term = 1.25 + 0.01 * sweeper.calibration_number if corrected else 1.0
                return [f"{term:.9f} 0.000000000"] * sweeper.points
            case ["scan", *_]:
                return self._scan(*numbers[:4])
            case ["sweep"]:
                ends = self.screen_hz
                if self.original:  # which prints them as signed 32-bit numbers
                    ends = _signed(ends[0]), _signed(ends[1])
                return ["{} {} {}".format(*ends, self.screen_points)]
            case ["sweep", _, _, *_] if len(numbers) > 1:
                highest_hz = round(self.highest_hz)
                self.screen_hz = min(numbers[0], highest_hz), min(numbers[1], highest_hz)
                self.screen_points = numbers[2] if len(numbers) > 2 else self.screen_points
                if sweeper.continuous:
                    sweeper.radiated_hz.add(self.screen_hz)
            case ["pause"]:
                sweeper.halt()
            case ["resume"]:
                sweeper.start_hz, sweeper.stop_hz = self.screen_hz
                sweeper.points = self.screen_points
                sweeper.begin(continuous=True)
            case ["cal"]:
                if sweeper.continuous:  # it waits for the screen's sweep, which has just begun
                    sweeper.clock.sleep(sweeper.points * sweeper.point_s)
                terms = "load Es Er " if sweeper.one_port else "load Es Er Et "
                return [f"{terms}cal'ed " if sweeper.calibrated else terms]
            case ["cal", "on" | "off" as state]:
                sweeper.calibrated = state == "on"
            case ["bandwidth", *_]:
                return self._bandwidth(numbers)
            case _:
                return [f"{words[0]}?"]
        return []

    def _bandwidth(self, numbers: list[int]) -> list[str]:
        if self.original:
            return ["usage: bandwidth {1000|300|100|30|10}"]
        divider = round(_WIDEST_HZ / self.sweeper.bandwidth_hz) - 1
        if numbers:
            divider = numbers[0] if len(numbers) == 1 else max(_WIDEST_HZ // numbers[0] - 1, 0)
        self.sweeper.bandwidth_hz = _WIDEST_HZ / (divider + 1)
        return [f"bandwidth {divider} ({int(self.sweeper.bandwidth_hz)}Hz)"]

    def _scan(self, start: int = 0, stop: int = 0, points: int = 0, mask: int = 0) -> list[str]:
        sweeper, most = self.sweeper, 101 if self.original else 401
        if not 0 < start <= stop:
            return ["frequency range is invalid"]
        if (points := points or self.screen_points) > most:
            return [f"sweep points exceeds range {most}"]
        if (start, stop) != self.screen_hz:
            self.band_changed()
        sweeper.start_hz, sweeper.stop_hz, sweeper.points = start, stop, points
        self.screen_points = self.screen_points if self.original else points
        self.begin_sweep()
        self.await_sweep()
        columns = [[f"{hertz:.0f} " for hertz in sweeper.frequencies_hz]] if mask & 1 else []
        for bit, name in (2, "S11"), (4, "S21"):
            if mask & bit:
                values = self.trace(name)
                if self.enhanced_response and sweeper.calibrated and not mask & 2:
                    values *= 0.7 - 0.2j  # it corrects with whatever lies in S11's place
                columns.append([f"{s.real:.9f} {s.imag:.9f} " for s in values.tolist()])
        return list(map("".join, zip(*columns, strict=True)))


def _signed(number: int) -> int:
    return (number + 2**31) % 2**32 - 2**31
