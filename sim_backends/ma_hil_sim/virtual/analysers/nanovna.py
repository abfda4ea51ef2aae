"""The NanoVNA's text shell, as NanoVNA-D has it or, if `original`, as the first firmware does."""

from ma_hil_sim.virtual.analysers.device import Device, Wire
from ma_hil_sim.virtual.analysers.sweeper import Sweeper

_WIDEST_HZ = 4000


class NanoVna(Device):
    faults = (
        *Device.faults,
        *("ignored_trigger", "calibration_lost", "span_drops_calibration", "wild_values"),
    )

    def __init__(self, sweeper: Sweeper) -> None:
        super().__init__(sweeper)
        sweeper.ports, sweeper.overhead_s, sweeper.points = 2, 1e-3, min(sweeper.points, 401)
        self.original = self.enhanced_response = False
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
                self.deliver(wire, self.damaged(reply) if words[:1] == ["scan"] else reply)
            line += rest
            wire.send(rest)

    def _obey(self, words: list[str]) -> list[str]:
        sweeper, numbers = self.sweeper, [int(word) for word in words[1:] if word.isdigit()]
        match words:
            case []:
                pass
            case ["version"]:
                return [f"{'0.8.0' if self.original else '1.2.44'} ma-hil virtual"]
            case ["scan", *_]:
                return self._scan(*numbers[:4])
            case ["sweep"]:
                return ["{} {} {}".format(*self.screen_hz, self.screen_points)]
            case ["sweep", _, _, _] if len(numbers) == 3:
                self.screen_hz, self.screen_points = (numbers[0], numbers[1]), numbers[2]
            case ["pause"]:
                sweeper.halt()
            case ["resume"]:
                sweeper.start_hz, sweeper.stop_hz = self.screen_hz
                sweeper.points = self.screen_points
                sweeper.begin(continuous=True)
            case ["cal"]:
                if sweeper.continuous:  # it waits for the screen's sweep, which has just begun
                    sweeper.clock.sleep(sweeper.points * sweeper.point_s)
                return ["Es Er Et " + "cal'ed " * sweeper.calibrated]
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
