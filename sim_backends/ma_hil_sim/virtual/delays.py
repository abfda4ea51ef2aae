"""What makes a virtual device late."""

import random
from dataclasses import dataclass, field


@dataclass
class Delays:
    """In real seconds. All are 0 at first, and may be changed at any time."""

    buffer_s: float = 0.0  # a radio's samples are this much older than they seem
    jitter_s: float = 0.0  # the mean of a random wait at each transfer
    stall_s: float = 0.0  # the longest USB stall
    stall_share: float = 0.0  # of the transfers
    _random: random.Random = field(default_factory=lambda: random.Random(0), repr=False)

    def wait_s(self) -> float:
        """For the next transfer."""
        stalled = self._random.random() < self.stall_share
        stall_s = stalled * self.stall_s * self._random.uniform(0.1, 1)
        return self.jitter_s * self._random.expovariate(1) + stall_s
