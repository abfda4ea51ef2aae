"""The base of every table in a rig file, and the value types they share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ma_hil.errors import InputError, suggest
from ma_hil.geometry.quantities import parse_duration_s, parse_frequency_hz
from ma_hil.rig.plugins import Kind, load_plugin


class Table(BaseModel):
    """A validated TOML table. The docstring under each field goes into the rig-file reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
            kind = cls.model_fields[key].annotation
            if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                raise ValueError(f"{key} = {str(value).lower()}: this key is not true or false")
        return given


AnyTable = TypeVar("AnyTable", bound=Table)


def validate(model: type[AnyTable], given: Any, source: str, folder: Path = Path()) -> AnyTable:
    """Build a table, or raise `InputError` with each wrong key, its value and what is allowed."""
    try:
        return model.model_validate(given, context=folder)
    except ValidationError as error:
        lines = [_describe(problem) for problem in _causes(error)]
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def _causes(error: ValidationError) -> list[dict[str, Any]]:
    """Without the complaint that a list is short, where that is since an item of it is wrong."""
    problems = [dict(problem) for problem in error.errors()]
    places = [problem["loc"] for problem in error.errors()]
    holders = {place[:depth] for place in places for depth in range(len(place))}
    return [p for p in problems if not (p["type"] == "too_short" and p["loc"] in holders)]


def _describe(problem: dict[str, Any]) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    key = "".join(parts).lstrip(".")
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    for python, toml in ("Tuple", "the list"), ("tuple", "list"), (" after validation", ""):
        message = message.replace(python, toml)
    if problem["type"] == "missing":
        return f"{key} is missing"
    if key.endswith("frequency_hz") and problem["type"] == "greater_than_equal":
        message += ' Hz; write it like 2.4e9 or "2.4 GHz"'
    if problem["type"] == "model_type":
        message = f"must be a table, written [{key}]"
    if isinstance(problem["input"], dict):
        return f"{key}: {message}" if key else message
    return f"{key} = {problem['input']!r:.80}: {message}"


def by_driver(kind: Kind) -> Callable[[Any, ValidationInfo], Any]:
    """A before-validator that hands a table to the plug-in that its `driver` key names."""

    def choose(given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        if "driver" not in given:
            raise ValueError(f"driver is missing; it names the kind of {kind}")
        return load_plugin(kind, str(given["driver"])).model_validate(given, context=info.context)

    return choose


def one_or_more(given: Any) -> Any:
    """A before-validator that takes [name] where [[name]] is expected."""
    return [given] if isinstance(given, dict) else given


def _beside_rig_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "", path.expanduser()).absolute()


def _hertz(given: Any) -> Any:
    return parse_frequency_hz(given) if isinstance(given, str) else given


def _seconds(given: Any) -> Any:
    return parse_duration_s(given) if isinstance(given, str) else given


Seconds = Annotated[float, BeforeValidator(_seconds)]  # 90 or "1.5min"
Hertz = Annotated[float, BeforeValidator(_hertz)]  # 2.4e9 or "2.4 GHz"
RigPath = Annotated[Path, AfterValidator(_beside_rig_file)]  # relative to the rig file
Point = tuple[float, float]
Rectangle = Annotated[tuple[float, ...], Field(min_length=4, max_length=4)]
