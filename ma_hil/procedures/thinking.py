"""One BLAS thread while an optimizer thinks.

Its matrices are small, and BLAS threads that wait for a busy core make it many times slower.
"""

import sys
import threading
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Finding them takes milliseconds, and only an import can bring a new one."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Thinking:
    """The setting belongs to the process, so the last thread to stop thinking gives it back."""

    def __init__(self) -> None:
        self._lock, self._thinkers = threading.RLock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._thinkers:
                self._before = [(each, each.num_threads) for each in _libraries(len(sys.modules))]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._thinkers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._thinkers -= 1
            if not self._thinkers:
                for library, threads in self._before:
                    library.set_num_threads(threads)


thinking = _Thinking()
