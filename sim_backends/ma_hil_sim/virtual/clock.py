"""The time that all devices of a virtual bench share."""

import time


class Clock:
    """Bench seconds, which pass `scale` times as fast as real ones."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale
        self._start = time.monotonic()

    def now_s(self) -> float:
        return (time.monotonic() - self._start) * self.scale

    def sleep(self, bench_s: float) -> None:
        time.sleep(max(bench_s, 0.0) / self.scale)
