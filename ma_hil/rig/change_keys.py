"""The keys of [simulator] that make the room change with rig time."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ma_hil.rig.table import Seconds, Table

_Interval = Annotated[Seconds, Field(ge=0.1, le=1e9)]
_Time = Annotated[Seconds, Field(ge=0)]
_KINDS = {"steps": "step_", "drift": "drift_", "blocker": "blocker_"}  # and how their keys begin


class ChangeKeys(Table):
    steps: bool = False
    """Now and then, some of the paths get new gains."""
    step_interval_s: tuple[_Interval, _Interval] = (90.0, 150.0)
    """The time from one step to the next is uniform in this range."""
    step_times_s: tuple[_Time, ...] = Field(default=(), max_length=10_000)
    """Steps at these rig times, and at no others. `steps` need not be set."""
    step_share: float = Field(default=0.5, ge=0.01, le=1)
    """The chance that a step gives a path a new gain."""
    drift: bool = False
    """Each path's gain is a Gauss-Markov process."""
    drift_time_s: Seconds = Field(default=300.0, ge=0.1)
    """Its correlation time."""
    blocker: bool = False
    """Now and then, a shadow falls on the paths and goes away again."""
    blocker_interval_s: tuple[_Interval, _Interval] = (60.0, 120.0)
    """The time from the start of one shadow to that of the next is uniform in this range."""
    blocker_times_s: tuple[_Time, ...] = Field(default=(), max_length=10_000)
    """Shadows begin at these rig times, and at no others. `blocker` need not be set."""
    blocker_lasts_s: Seconds = Field(default=3.0, gt=0)
    """How long a shadow lasts."""
    blocker_db: float = Field(default=15.0, gt=0, le=200)
    """How deep it is."""
    blocker_share: float = Field(default=1.0, gt=0, le=1)
    """The chance that it falls on a path."""

    def changes(self) -> dict[str, Any]:
        """The keys that are in force. There are none in a still room."""
        found: dict[str, Any] = {}
        for kind, prefix in _KINDS.items():
            if getattr(self, kind) or getattr(self, f"{prefix}times_s", ()):
                keys = (key for key in ChangeKeys.model_fields if key.startswith(prefix))
                found |= {key: getattr(self, key) for key in keys}
        return found

    @model_validator(mode="after")
    def _in_force(self) -> Self:
        in_force = self.changes()
        for key, field in ChangeKeys.model_fields.items():
            value = getattr(self, key)
            if key.endswith("interval_s") and value[0] > value[1]:
                raise ValueError(f"{key} = {list(value)}: must be [shortest, longest]")
            for kind, prefix in _KINDS.items():
                if key.startswith(prefix) and key not in in_force and value != field.default:
                    raise ValueError(f"{key} has no effect without {kind} = true")
        return self
