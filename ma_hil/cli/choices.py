"""Combine a rig file, or the default rig, with what the command line overrides."""

import time
import tomllib
from pathlib import Path
from typing import Any

from ma_hil.errors import InputError
from ma_hil.files.sheets.options import NAMES
from ma_hil.files.writing import unused
from ma_hil.rig.loading import document_of, edited, load_rig, read_template, rig_from
from ma_hil.rig.model import Rig


def choose_rig(
    path: Path | None,
    field: Path | None = None,
    users: str | None = None,
    antennas: int | None = None,
    **of_map: Any,
) -> Rig:
    """`of_map` are keys of a [field] table; those that are None were not given."""
    if field is not None and path is not None:
        raise InputError("give a rig file or --field, not both")
    document: dict[str, Any]
    if field is not None:
        document = {"backend": "field", "name": field.name, "field": {"file": str(field)}}
    elif path is not None:
        document = document_of(filed := load_rig(path))
    else:
        document = tomllib.loads(read_template("simulated"))
    sizes = _given(users=count_or_names(users), antennas=antennas)
    if "paths_file" in document.get("simulator", ()):
        document["simulator"] |= _given(**{name: of_map.pop(name, None) for name in NAMES})
    if document["backend"] == "field":
        document["field"] |= sizes | _given(**of_map)
    elif _given(**of_map):
        flag = next(iter(_given(**of_map))).replace("_", "-")
        raise InputError(f"--{flag} goes with --field; other rigs set this in their file")
    elif document["backend"] == "simulated":
        document["simulator"] |= _given(users=sizes.get("users"))
        document["geometry"] |= _given(antennas=antennas)
    elif sizes:
        raise InputError("--users and --antennas are for the simulator and for maps")
    return edited(filed, document, "command line") if path else rig_from(document, "command line")


def with_run(rig: Rig, option: list[str] | None = None, **keys: Any) -> Rig:
    """The rig with keys of its [run] table replaced, and NAME=VALUE options added."""
    run = rig.run.changed("command line", options_in(option), **keys).model_dump(mode="json")
    return edited(rig, document_of(rig) | {"run": run}, "command line")


def options_in(option: list[str] | None) -> dict[str, Any]:
    options = {}
    for text in option or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--option takes NAME=VALUE, not {text!r}")
        try:
            options[name.strip()] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            options[name.strip()] = value.strip()
    return options


def usual_path(kind: str, suffix: str = ".sqlite") -> Path:
    """Where a command logs without --out."""
    return unused(Path(f"campaigns/{kind}-{time.strftime('%Y%m%d-%H%M%S')}{suffix}"))


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def count_or_names(users: str | None) -> int | list[str] | None:
    if users is None:
        return None
    if users.strip().isdecimal():
        return int(users)
    return names_in(users)


def names_in(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
