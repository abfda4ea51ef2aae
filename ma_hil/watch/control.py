"""Pause, continue and stop a running campaign from another process.

An order is a word in a file beside the campaign, so only those who may write there can give one.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ma_hil.errors import MaHilError
from ma_hil.loop.loop import Loop

ORDERS = ("pause", "continue", "stop")
_LOOK_S = 0.02


def _order_file(campaign: Path, order: str) -> str:
    # Stop has a file of its own, so that no later order can replace it unread.
    return f"{campaign.resolve()}-{'stop' if order == 'stop' else 'order'}"


def give(campaign: Path, order: str) -> None:
    target = _order_file(campaign, order)
    draft = Path(f"{target}-{threading.get_ident()}")
    draft.write_text(order)
    os.replace(draft, target)


@contextmanager
def obeying(campaign: Path, loop: Loop) -> Iterator[None]:
    actions = {"pause": loop.pause, "continue": loop.proceed, "stop": loop.stop}
    files, done = [_order_file(campaign, order) for order in ("stop", "pause")], threading.Event()

    def take() -> Iterator[str]:
        for file in filter(os.path.exists, files):
            with suppress(OSError, ValueError):
                os.replace(file, taken := Path(f"{file}-taken"))
                order = taken.read_text()
                taken.unlink()
                yield order

    def obey() -> None:
        while not done.wait(_LOOK_S):
            for order in take():
                with suppress(MaHilError, OSError, KeyError):
                    actions[order]()

    list(take())  # meant for an earlier process
    thread = threading.Thread(target=obey, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        list(take())
