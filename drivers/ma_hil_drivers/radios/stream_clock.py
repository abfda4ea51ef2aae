"""Relate the sample clock of a stream to the computer's clock, across captures.

A message that ends with item n has the offset `arrival time - n / rate`. That is a constant plus
the stream's delay. Jitter only adds to it, so its minimum over a short interval is used, as in the
minimum filter of network time protocols.

The lag between radio and stage is calibrated against one reference offset. An offset above the
reference has two possible causes, which cannot be told apart. If samples wait in a queue, their
index still gives their time. If the source has lost samples, their arrival gives it. The time
bracket of a block therefore covers both.
"""

import math
from collections import deque
from statistics import median
from threading import Lock

_MAX_DRIFT = 200e-6  # between the two clocks: twice the tolerance of a cheap crystal
_INTERVAL_S = 0.25  # long enough for one prompt message, even on a busy computer
_LASTING_INTERVALS = 6  # shorter than one scan line, and longer than most stalls
_STEADY_S = 0.002  # the minima of a steady stream agree this closely
_LONGEST_QUEUE_S = 1.0  # a longer delay that does not drain is taken for lost samples


class StreamClock:
    """One thread calls `note` for every message, and any other may ask."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._now_s = -math.inf  # the latest arrival
        self._floor_s = math.inf  # the offset with the shortest delay so far
        self._reference_s: float | None = None
        self._confirmed_s = 0.0  # when the offset last agreed with the reference
        self._interval_end_s = -math.inf
        self._minimum_s = math.inf  # of the current interval
        self._minima_s: deque[float] = deque(maxlen=_LASTING_INTERVALS)

    def note(self, arrival_s: float, offset_s: float) -> None:
        with self._lock:
            self._floor_s = min(self._floor_s + _MAX_DRIFT * (arrival_s - self._now_s), offset_s)
            self._now_s = arrival_s
            self._minimum_s = min(self._minimum_s, offset_s)
            if arrival_s >= self._interval_end_s:
                self._end_interval()

    def note_restart(self) -> None:
        """A new flowgraph has no old samples, however long it took to start."""
        with self._lock:
            self._floor_s = math.inf

    def backlog_s(self, offset_s: float) -> float:
        """How much later a message with this offset is than the most prompt ones were."""
        return max(offset_s - self._floor_s, 0.0)

    def hold_reference(self) -> None:
        """Fix the reference, if it is not yet fixed. Until then it is the lowest offset."""
        with self._lock:
            if self._reference_s is None and math.isfinite(self._floor_s):
                self._reference_s = self._floor_s
                self._confirmed_s = self._now_s

    def bracket_s(self, recent_s: float, own_s: float) -> tuple[float, float]:
        """The range of offsets that turn a block's place in the stream into its time.

        `recent_s` is the lowest offset of the whole capture, and `own_s` that of the block alone.
        Samples may have been lost just before the block, so only the second is an upper bound.
        """
        with self._lock:
            if self._reference_s is None:
                return min(self._floor_s, recent_s), own_s
            error_s = abs(recent_s - self._reference_s) + self._unconfirmed_drift_s()
            return self._reference_s - error_s, max(self._reference_s + error_s, own_s)

    def take_lasting_change(self, tolerance_s: float) -> float | None:
        """If the offset has settled further than this from the reference, make it the reference.

        Returns by how much the delay may have changed, or None if the reference stays.
        """
        with self._lock:
            minima_s = self._minima_s
            if self._reference_s is None or len(minima_s) < _LASTING_INTERVALS:
                return None
            level_s = median(minima_s)
            change_s = level_s - self._reference_s
            error_s = abs(change_s) + self._unconfirmed_drift_s()
            if max(minima_s) - min(minima_s) > _STEADY_S or error_s <= max(tolerance_s, _STEADY_S):
                return None
            self._reference_s = level_s
            self._confirmed_s = self._now_s
            # The rest of a change cannot be delay: it is lost samples, or a wrong sample rate.
            return min(max(change_s, -_LONGEST_QUEUE_S), self.backlog_s(level_s))

    def _unconfirmed_drift_s(self) -> float:
        return _MAX_DRIFT * (self._now_s - self._confirmed_s)

    def _end_interval(self) -> None:
        minimum_s = self._minimum_s
        self._minima_s.append(minimum_s)
        self._minimum_s = math.inf
        self._interval_end_s = self._now_s + _INTERVAL_S
        # Only a small, slow change is drift. A step must not be forgotten little by little.
        if self._reference_s is not None and abs(minimum_s - self._reference_s) <= _STEADY_S:
            most_s = self._unconfirmed_drift_s()
            self._reference_s += min(max(minimum_s - self._reference_s, -most_s), most_s)
            self._confirmed_s = self._now_s
        draining = minimum_s < self._minima_s[0] - _STEADY_S
        if self.backlog_s(min(self._minima_s)) > _LONGEST_QUEUE_S and not draining:
            self._floor_s = minimum_s
