"""The log of a job that writes no file: a dry run, or a call without `out`."""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Any

from ma_hil.campaign.record import Event, Record, columns
from ma_hil.campaign.schema import row_of, to_json
from ma_hil.geometry import Floats
from ma_hil.loop.observation import LateFlag, Observation


class MemoryLog:
    """Takes the place of a `CampaignWriter`. Rows are made only if somebody asks for them."""

    path = None

    def __init__(self, past: Sequence[Observation] = (), late: Sequence[LateFlag] = ()) -> None:
        self._seen, self._late = list(past), list(late)
        self._events: list[Event] = []
        self._metadata: dict[str, Any] = {}
        self._arrays: dict[str, Floats] = {}

    def observed(self, observation: Observation) -> None:
        self._seen.append(observation)

    def flagged(self, flags: Sequence[LateFlag]) -> None:
        self._late += flags

    def event(self, kind: str, text: str) -> None:
        self._events.append(Event(time.time(), len(self._seen), kind, text))

    def put(self, metadata: Mapping[str, Any], arrays: Mapping[str, Floats] | None = None) -> None:
        self._metadata |= json.loads(to_json(metadata))
        self._arrays |= arrays or {}

    def record(self) -> Record:
        about = self._metadata
        found = columns([row_of(seen) for seen in self._seen], self._late, about, about["status"])
        return Record(None, about["status"], about, self._events, self._arrays, **found)

    def close(self) -> None:
        pass
