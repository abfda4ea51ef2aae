"""Remove rows that were flagged after the fact from the tracker's model.

A Kalman filter cannot take a measurement back. So the updates of the latest steps are kept, with
copies of the earlier state, and are applied again without those rows.
"""

from collections import deque
from collections.abc import Callable, Container
from copy import deepcopy
from typing import NamedTuple, TypeAlias

from ma_hil.loop.observation import Observation
from ma_hil.optimizers.tracking.room import News, Room

# A large model's copy takes 5 MB for each user. These keep about ten minutes at rest.
_STEPS_PER_COPY = 150
_COPIES = 5

Valid: TypeAlias = Callable[[list[Observation]], list[Observation]]  # drops the flagged rows
Update: TypeAlias = Callable[[Room, Valid], None]


class _Section(NamedTuple):
    first_row: int  # `before` has learned from no row with this index or a higher one
    before: Room
    updates: list[Update]


class Journal:
    """Holds the `room`, and applies each update to it. `flagged` are the indices of wrong rows."""

    def __init__(self, room: Room, next_row: int, flagged: Container[int]) -> None:
        self.room = room
        self._flagged = flagged
        self._sections = deque([_Section(next_row, _copy(room), [])], maxlen=_COPIES)
        self._reported: deque[tuple[str, int]] = deque(maxlen=_COPIES * _STEPS_PER_COPY)

    def apply(self, update: Update, next_row: int) -> None:
        """`next_row` is the index of the first row that comes after those of the update."""
        update(self.room, self._valid)
        updates = self._sections[-1].updates
        updates.append(update)
        if len(updates) == _STEPS_PER_COPY:
            self._sections.append(_Section(next_row, _copy(self.room), []))

    def redo_from(self, row: int) -> bool:
        """Apply again the updates that may have used this row. Returns False if it is too old."""
        earlier = [n for n, section in enumerate(self._sections) if section.first_row <= row]
        if not earlier:
            return False
        self.room = _copy(self._sections[earlier[-1]].before)
        for number in range(earlier[-1], len(self._sections)):
            section = self._sections[number]
            self._sections[number] = section._replace(before=_copy(self.room))
            for update in section.updates:
                update(self.room, self._valid)
        return True

    def news(self) -> list[News]:
        """The room's events since the last call, without those that a repeated update repeats."""
        fresh = []
        while self.room.news:
            event = self.room.news.pop(0)
            if (event.kind, event.rows[1]) not in self._reported:
                self._reported.append((event.kind, event.rows[1]))
                fresh.append(event)
        return fresh

    def _valid(self, rows: list[Observation]) -> list[Observation]:
        return [seen for seen in rows if seen.index not in self._flagged]


def _copy(room: Room) -> Room:
    """The model is shared. It holds no state of the filter, which overwrites it in `publish`."""
    shared = [room.model, room.model.basis, *room.model.beliefs]
    return deepcopy(room, {id(each): each for each in shared})
