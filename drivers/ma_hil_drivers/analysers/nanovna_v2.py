"""The binary protocol of the NanoVNA V2 and the LiteVNA."""

import logging
import time

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import DeviceError
from ma_hil_drivers.analysers.base import Driver, Glitch, State, Swept
from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.analysers.serial_link import SerialLink

_INDICATE, _READ, _READ_QUEUE, _WRITE = 0x0D, 0x10, 0x18, 0x20
_START, _STEP, _POINTS, _REPEATS, _MODE, _QUEUE, _AVERAGING = 0, 0x10, 0x20, 0x22, 0x26, 0x30, 0x40
_VERSIONS = range(0xF0, 0xF5)
_SCREEN, _CALIBRATED = 2, 3  # modes
_RECORD = np.dtype([("waves", "<i4", 6), ("index", "<u2"), ("rest", "u1", 6)])
_BATCH = 255
_EARLY = 2  # records that may have been measured, in part, before the queue was emptied
_LOWEST_HZ = 50e3
_POINT_S = 0.03  # the most that one point takes, with no averaging
_IN_STEP = bytes(10)  # these do nothing, or complete a command that was cut off


class NanoVnaV2(Driver):
    def __init__(self, table: AnalyserTable) -> None:
        super().__init__(table)
        self._link = SerialLink(table.address, table.reply_s, self.heed_stop)
        assert table.start_hz and table.stop_hz and table.points
        self._step_hz = round((table.stop_hz - table.start_hz) / (table.points - 1))
        self._axis_hz = round(table.start_hz) + self._step_hz * np.arange(float(table.points))
        self._point_s, self._taken, self._checksums = _POINT_S, False, False

    def connect(self) -> State:
        link, points, lite = self._link, len(self._axis_hz), self.table.driver == "litevna"
        link.reopen()
        link.write(_IN_STEP + bytes([_INDICATE] * 8))
        link.read_until(b"2" * 8, min(points + _EARLY, _BATCH) * self._point_s)
        variant, protocol, board, major, minor = (self._read(address, 1) for address in _VERSIONS)
        if (variant, protocol) != (2, 1):
            raise Glitch(f"it is device {variant} with protocol {protocol}, not 2 with 1")
        if major == 0xFF:
            raise DeviceError("it waits for a firmware update; switch it off and on")
        self._point_s = _POINT_S * max(self._read(_AVERAGING, 1), 1)
        # Up to 1.1, the first point's S21 is wrong. So the sweep begins a step early.
        self._lead = int(not lite and (major, minor) <= (1, 1))
        if self._lead and self._axis_hz[0] - self._step_hz < _LOWEST_HZ:
            self._lead = 0
            logging.getLogger(__name__).warning(
                "analyser: this firmware's first point may be wrong; update it, or raise start_hz"
            )
        self._taken = True
        self._settings = [
            (_START, 8, int(self._axis_hz[0]) - self._lead * self._step_hz),
            (_STEP, 8, self._step_hz),
            (_POINTS, 2, points + self._lead),
            (_REPEATS, 2, 1),
        ]
        for setting in self._settings:
            self._write(*setting)
        self._write(_MODE, 1, _CALIBRATED if lite else 0)
        self._told = self._read_settings()
        # Closed firmware need not keep what is written; then it reads as nothing.
        if any(self._told) and self._told != [value for _, _, value in self._settings]:
            raise Glitch(f"its start, step, points and repeats read back as {self._told}")
        return State(
            f"{'LiteVNA' if lite else 'NanoVNA V2'}, board {board}, firmware {major}.{minor}",
            float(self._axis_hz[0]),
            float(self._axis_hz[-1]),
            points,
            calibrated=None if lite else False,
            longest_s=points * self._point_s,
        )

    def sweep(self, usual_s: float, limit_s: float) -> Swept:
        """It never pauses, so a sweep is every point once since the queue was emptied."""
        points, after_s = len(self._axis_hz) + self._lead, time.monotonic()
        waves, seen = np.zeros((points, 3), complex), np.zeros(points, bool)
        self._write(_QUEUE, 1, 0)
        early, asked, ahead = _EARLY, 0, points
        while missing := points - int(seen.sum()):
            if asked > 8 * (points + _BATCH):
                raise Glitch(f"{missing} of {points} points never came; it may take fewer")
            records = self._records(min(ahead + early, _BATCH))[early:]
            if (index := records["index"].max()) >= points:
                raise Glitch(f"a record has the index {index}, of {points} points")
            early, asked = 0, asked + len(records)
            waves[records["index"]] = records["waves"].astype(float).view(complex)
            seen[records["index"]] = True
            # A full queue drops records, and those come again only in the next round.
            to_go = (np.flatnonzero(~seen) - int(records["index"][-1])) % points
            ahead = int(to_go.max(initial=1))
        before_s = time.monotonic()
        if self._read_settings() != self._told:  # which also shows that no byte is left over
            raise Glitch("its sweep has changed, or its replies are out of step")
        if not (waves := waves[self._lead :])[:, 0].all():
            raise Glitch("a record has no forward wave")
        values = waves[:, [int(name[1]) for name in self.table.names]] / waves[:, :1]
        return Swept(self._axis_hz, values.astype(complex), after_s, before_s)

    def close(self) -> None:
        taken, self._taken = self._taken, False
        try:
            if taken:
                if not self._link.is_open:
                    self._link.reopen()
                self._link.write(_IN_STEP)
                self._write(_MODE, 1, _SCREEN)
        finally:
            self._link.close()

    def _records(self, count: int) -> NDArray[np.void]:
        self._link.write(bytes([_READ_QUEUE, _QUEUE, count]))
        data = self._link.read(count * _RECORD.itemsize, 2 * self._point_s)
        columns = np.frombuffer(data, np.uint8).reshape(count, -1).T
        sums = np.full(count, 0x46, np.uint8)
        for column in columns[:-1]:
            sums ^= ((sums << 1) | 1) ^ column
        right = sums == columns[-1]
        self._checksums |= count > 3 and right.mean() > 0.7  # only the open firmware has them
        if self._checksums and not right.all():
            raise Glitch("a record has a wrong checksum")
        return np.frombuffer(data, _RECORD)

    def _read_settings(self) -> list[int]:
        return [self._read(address, size) for address, size, _ in self._settings]

    def _read(self, address: int, size: int) -> int:
        if size == 8:  # older firmware takes the 8-byte read for a read of the queue
            return self._read(address, 4) + (self._read(address + 4, 4) << 32)
        self._link.write(bytes([_READ + size.bit_length() - 1, address]))
        return int.from_bytes(self._link.read(size), "little")

    def _write(self, address: int, size: int, value: int) -> None:
        command = bytes([_WRITE + size.bit_length() - 1, address])
        self._link.write(command + value.to_bytes(size, "little"))
