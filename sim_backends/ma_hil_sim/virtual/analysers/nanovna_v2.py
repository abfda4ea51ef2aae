"""The registers and the queue of a NanoVNA V2 and of a LiteVNA."""

import struct
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ma_hil_sim.virtual.analysers.device import Device, Wire
from ma_hil_sim.virtual.analysers.sweeper import Sweeper

_SLOTS = 127
_POINTS_PER_GAIN = 7  # a stand-in for a channel whose level varies over the band
_FULL_SCALE = 1 << 30
_QUICKEST_S = 2e-4  # in real time, or on a fast bench the queue would always be full


class NanoVnaV2(Device):
    """It sweeps without pause. Each point gives as many records in a row as register 0x22 says."""

    faults: tuple[str, ...] = (*Device.faults, "bad_index", "wild_values")
    point_s, most_points, board, checksums = 0.01, 1024, 3, True
    version = 1, 3

    def __init__(self, sweeper: Sweeper) -> None:
        super().__init__(sweeper)
        sweeper.ports = 2
        self.registers = bytearray(264)
        self.registers[0xF0:0xF5] = 2, 1, self.board, *self.version
        self.registers[0x40] = 1  # averaging, which the screen sets too
        self.on_screen = True
        self.streams_samples = False
        self._address_mask = 0xFF
        self._restart()

    def become_plus4(self) -> None:
        self.most_points = 65535
        self.registers[0xF2] = 4

    def install_early_firmware(self, minor: int) -> None:
        """Version 1.0 or 1.1. It has only 64 registers, which repeat over all addresses."""
        self.version = 1, minor
        self._address_mask = 0x3F
        self.registers[0x30:0x35] = 2, 1, 2, *self.version

    def serve(self, wire: Wire) -> None:
        def incoming() -> Iterator[int]:
            while True:
                yield from wire.receive()
                if not self.on_screen:  # it sweeps with these settings until more commands come
                    top_hz = self._start_hz + (self._points - 1) * self._step_hz
                    self.sweeper.radiated_hz.add((self._start_hz, top_hz))

        stream = incoming()
        for code in stream:
            if code in (0x00, 0x0D):
                wire.send(b"2" if code else b"")
                if self.streams_samples:
                    wire.send(self.sweeper.rng.bytes(100))
                continue
            address, size = next(stream) & self._address_mask, 1 << (code & 3)
            if 0x10 <= code <= 0x13:
                wire.send(bytes(self.registers[address : address + size]))
            elif 0x20 <= code <= 0x23:
                self.registers[address : address + size] = [next(stream) for _ in range(size)]
                with self.lock:
                    self._written(address)
            elif (count := next(stream)) and (code, address) == (0x18, 0x30):
                with self.lock:
                    self._send_records(wire, count)

    def _written(self, address: int) -> None:
        self.on_screen = (address, self.registers[0x26]) == (0x26, 2)
        if self.version == (1, 0) and address == 0x26 and self.registers[0x26]:
            self.streams_samples = True  # and no command ends that
        if address in (0x00, 0x10, 0x20, 0x22):
            self._restart()
        elif address == 0x30:
            self._produce()
            self._queue.clear()

    def _restart(self) -> None:
        self._start_hz, self._step_hz, points = struct.unpack_from("<Q8xQ8xH", self.registers)
        self._points = min(max(points, 1), self.most_points)
        self._repeats = max(self.registers[0x22], 1)
        clock = self.sweeper.clock
        self._each_s = max(self.point_s * self.registers[0x40], _QUICKEST_S * clock.scale)
        self._began_s, self._next = clock.now_s(), 0
        self._queue = deque[int]()

    def _produce(self) -> None:
        done = int((self.sweeper.clock.now_s() - self._began_s) / self._each_s)
        self._queue += range(self._next, min(done, self._next + _SLOTS - len(self._queue)))
        self._next = max(done, self._next)

    def _send_records(self, wire: Wire, count: int) -> None:
        clock, self.on_screen = self.sweeper.clock, False
        clock.sleep(self.late_s())
        self._produce()
        numbers = [self._queue.popleft() for _ in range(min(count, len(self._queue)))]
        numbers += range(self._next, self._next + count - len(numbers))
        self._next = max(self._next, numbers[-1] + 1)
        burst = max(int(0.05 * clock.scale / self._each_s), 1)
        for first in range(0, 0 if self.closing else count, burst):
            some = np.array(numbers[first : first + burst])
            clock.sleep(self._began_s + (some[-1] + 1) * self._each_s - clock.now_s())
            self.deliver(wire, self.damaged(self._records(some)))

    def _records(self, numbers: NDArray[np.int64]) -> bytes:
        indices = numbers // self._repeats % self._points
        times_s = self._began_s + (numbers + 0.5) * self._each_s
        values = self.sweeper.measure(times_s, self._start_hz + indices * float(self._step_hz))
        if self.version <= (1, 1):  # a change of gain spoils the first record of a point
            changes_gain = indices % _POINTS_PER_GAIN == 0
            values[changes_gain & (numbers % self._repeats == 0), 1, 0] *= 0.5
        if self.registers[0x44] in (1, 2):  # a LiteVNA then measures only S11, or only S21
            values[:, 2 - self.registers[0x44], 0] = 0
        waves = np.column_stack([np.ones(len(numbers)), values[:, :, 0]]) * _FULL_SCALE
        records = np.zeros((len(numbers), 32), np.uint8)
        records[:, :24] = waves.view(float).clip(-(2**31), 2**31 - 1).astype("<i4").view(np.uint8)
        if self.strikes("bad_index"):
            indices[-1] = min(self._points + 7, 65535)
        records[:, 24:26] = indices.astype("<u2")[:, None].view(np.uint8)
        if self.checksums:
            checksum = np.full(len(numbers), 0b01000110)
            for place in range(31):
                checksum = (checksum ^ (checksum << 1 | 1) ^ records[:, place]) & 0xFF
            records[:, 31] = checksum
        if self.strikes("wild_values"):
            records[-1, 19] ^= 0x40
        return records.tobytes()


class LiteVna(NanoVnaV2):
    """Its firmware is closed, so the checksum is not relied on, and neither is it sent here."""

    faults = (*Device.faults, "bad_index")
    point_s, most_points, board, checksums = 0.002, 65535, 2, False
    version = 2, 2
