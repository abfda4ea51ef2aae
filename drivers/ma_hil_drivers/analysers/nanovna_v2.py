"""The binary protocol of the NanoVNA V2 and the LiteVNA."""

import logging
import time

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.analysers.base import Driver, Glitch, State, Swept
from ma_hil_drivers.analysers.calibration import Calibration
from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.analysers.ranges import binary_model, require_in_range
from ma_hil_drivers.analysers.serial_link import SerialLink

_INDICATE, _READ, _READ_QUEUE, _WRITE = 0x0D, 0x10, 0x18, 0x20
_START, _STEP, _POINTS, _REPEATS, _MODE, _QUEUE, _AVERAGING = 0, 0x10, 0x20, 0x22, 0x26, 0x30, 0x40
_CHANNELS = 0x44  # of a LiteVNA: 1 measures only S11, 2 only S21, and any other value both
_VERSIONS = range(0xF0, 0xF5)
_SCREEN, _CALIBRATED = 2, 3  # modes
_RECORD = np.dtype([("waves", "<i4", 6), ("index", "<u2"), ("rest", "u1", 6)])
_BATCH = 255
_EARLY = 2  # records that may have been measured, in part, before the queue was emptied
# Firmware up to this version may have only 64 registers, and gets S21 wrong in a record
# during which it changes its gain. That is often the first point of a sweep.
_LAST_OLD_VERSION = 1, 1
_PLUS4_BOARD = 4
_MOST_POINTS = 1024  # of a V2 other than the Plus4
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
        table, points = self.table, len(self._axis_hz)
        assert table.start_hz and table.stop_hz
        board, self._version = self._identify()
        old = self._version <= _LAST_OLD_VERSION
        self._lite = table.driver == "litevna" and not old
        model = binary_model(table.driver, board, self._version)
        require_in_range(table.start_hz, table.stop_hz, model, table.max_frequency_hz)
        few_points = old or (model.identified and not self._lite and board < _PLUS4_BOARD)
        if few_points and points > _MOST_POINTS:
            raise InputError(f"this V2 takes {_MOST_POINTS:,} points at most; lower points")
        # Old firmware has no averaging, and that address holds the start frequency.
        self._point_s = _POINT_S if old else _POINT_S * max(self._read(_AVERAGING, 1), 1)
        # The gain has settled in a point's second record. Beginning the sweep a step early would
        # mend only the first point, and would transmit outside the band.
        self._repeats = 2 if old else 1
        self._settings = [
            (_START, 8, int(self._axis_hz[0])),
            (_STEP, 8, self._step_hz),
            (_POINTS, 2, points),
            (_REPEATS, 2, self._repeats),
        ]
        self._taken = True
        # In one message: it sweeps on after each of these, with the old values of the others.
        self._link.write(b"".join(_command(*setting) for setting in self._settings))
        self._write(_MODE, 1, _CALIBRATED if self._lite else 0)
        if self._lite:
            self.found.setdefault("channels", str(self._read(_CHANNELS, 1)))
            self._write(_CHANNELS, 1, 0)
        self._told = self._read_settings()
        # Closed firmware need not keep what is written; then it reads as nothing.
        if any(self._told) and self._told != [value for _, _, value in self._settings]:
            raise Glitch(f"its start, step, points and repeats read back as {self._told}")
        return State(
            "{}, board {}, firmware {}.{}".format(model.name, board, *self._version),
            float(self._axis_hz[0]),
            float(self._axis_hz[-1]),
            points,
            longest_s=points * self._repeats * self._point_s,
        )

    def sweep(self, usual_s: float, limit_s: float) -> Swept:
        """It never pauses, so a sweep is every point once since the queue was emptied."""
        points, after_s = len(self._axis_hz), time.monotonic()
        waves, seen = np.zeros((points, 3), complex), np.zeros(points, bool)
        self._write(_QUEUE, 1, 0)
        early, asked, ahead = _EARLY, 0, points
        records = np.zeros(0, _RECORD)
        while missing := points - int(seen.sum()):
            if asked > 8 * (self._repeats * points + _BATCH):
                raise Glitch(f"{missing} of {points} points never came", "Try fewer points")
            # With repeats, a point counts only once the record after it has come.
            count = ahead if self._repeats == 1 else self._repeats * (ahead + 1)
            new = self._records(min(count + early, _BATCH))[early:]
            if (index := new["index"].max()) >= points:
                raise Glitch(f"a record has the index {index}, of {points} points")
            early, asked = 0, asked + len(new)
            records = np.concatenate([records[-2:], new])
            usable = records if self._repeats == 1 else _second_records(records, points)
            waves[usable["index"]] = usable["waves"].astype(float).view(complex)
            seen[usable["index"]] = True
            # A full queue drops records, and those come again only in the next round.
            to_go = (np.flatnonzero(~seen) - int(records["index"][-1])) % points
            ahead = int(to_go.max(initial=1))
        before_s = time.monotonic()
        if self._read_settings() != self._told:  # which also shows that no byte is left over
            raise Glitch("its sweep has changed, or its replies are out of step")
        if not waves[:, 0].all():
            raise Glitch("a record has no forward wave")
        values = waves[:, [int(name[1]) for name in self.table.names]] / waves[:, :1]
        if not values.any(axis=0).all():
            raise Glitch("it sends only zeros for a channel", "Make it measure both S11 and S21")
        calibration = Calibration(active=None if self._lite else False)
        return Swept(self._axis_hz, values.astype(complex), after_s, before_s, (), calibration)

    def close(self) -> None:
        taken, self._taken = self._taken, False
        try:
            if taken:
                if not self._link.is_open:
                    self._link.reopen()
                self._link.write(_IN_STEP)
                if channels := self.found.get("channels"):
                    self._write(_CHANNELS, 1, int(channels))
                if self._version > (1, 0):
                    self._write(_MODE, 1, _SCREEN)
                else:  # that command would make it stream raw samples until it is restarted
                    logging.getLogger(__name__).warning(
                        "analyser: with firmware 1.0 it sweeps this band until it is switched off"
                    )
        finally:
            self._link.close()

    def _identify(self) -> tuple[int, tuple[int, int]]:
        """Connect, and read the board's revision and the firmware's version."""
        link = self._link
        link.reopen()
        remedy = "Check `driver`. If that is right, switch it off and on: it may send raw samples"
        with link.greeting(remedy):
            link.write(_IN_STEP + bytes([_INDICATE] * 8))
            link.read_until(b"2" * 8, min(2 * len(self._axis_hz) + _EARLY, _BATCH) * self._point_s)
            variant, protocol, board, major, minor = (self._read(at, 1) for at in _VERSIONS)
            # With 64 registers, emptying the queue overwrites the variant.
            overwritten = (1, 0) <= (major, minor) <= _LAST_OLD_VERSION
            if protocol != 1 or not (variant == 2 or overwritten):
                raise Glitch(f"it is device {variant} with protocol {protocol}, not 2 with 1")
        if major == 0xFF:
            raise DeviceError("it waits for a firmware update; switch it off and on")
        return board, (major, minor)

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
        self._link.write(_command(address, size, value))


def _command(address: int, size: int, value: int) -> bytes:
    """The bytes that write a value to `size` registers."""
    return bytes([_WRITE + size.bit_length() - 1, address]) + value.to_bytes(size, "little")


def _second_records(records: NDArray[np.void], points: int) -> NDArray[np.void]:
    """Those that are surely the second of their point's two.

    A full queue drops records, so both neighbours must show that.
    """
    indices = records["index"].astype(int)
    middle = indices[1:-1]
    is_second = (indices[:-2] == middle) & (indices[2:] == (middle + 1) % points)
    kept: NDArray[np.void] = records[1:-1][is_second]
    return kept
