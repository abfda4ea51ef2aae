"""From a file or a template to a validated rig, and back to a document."""

import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from ma_hil.errors import InputError, suggest
from ma_hil.files.caps import MAX_RIG_BYTES
from ma_hil.files.text import read_text
from ma_hil.rig.model import Rig
from ma_hil.rig.origin import Filed
from ma_hil.rig.plugins import load_plugin
from ma_hil.rig.table import validate

_TEMPLATES = files("ma_hil.rig") / "templates"
_HINTS = {
    r"[\u201c\u201d\u2018\u2019]": 'use plain quotes (")',
    r'".*\\': "write a path with / or inside single quotes",
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"[=,[]\s*[-\d.]+\s*[a-df-zA-DF-Z]": 'units go on lengths and frequencies, in quotes: "5 cm"',
    r"=\s*[a-zA-Z/]": 'text needs quotes, as in port = "COM3"',
}


def load_rig(path: Path | str) -> Rig:
    """Read and validate a rig file."""
    path = Path(path)
    rig = rig_from(read_document(path), str(path), path.parent)
    vars(rig)["filed"] = Filed(path.absolute(), document_of(rig))
    return rig


def read_document(path: Path) -> dict[str, Any]:
    return _parse(read_text(path, MAX_RIG_BYTES), str(path))


def edited(rig: Rig, document: dict[str, Any], source: str) -> Rig:
    """Another rig, which counts as read from the same file."""
    other = rig_from(document, source)
    vars(other)["filed"] = rig.filed
    return other


def rig_from(document: dict[str, Any], source: str = "rig", folder: Path = Path()) -> Rig:
    if "backend" not in document and {"stage", "radio", "analyser"} & document.keys():
        raise InputError(f'{source}: a rig with stages or radios needs backend = "hardware"')
    if "backend" not in document and "field" in document:
        raise InputError(f'{source}: a rig with [field] needs backend = "field"')
    try:
        model = load_plugin("backend", str(document.get("backend", "simulated")))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    rig: Rig = validate(model.kind_for(document), document, source, folder)
    return rig


def document_of(rig: Rig) -> dict[str, Any]:
    """The rig with every default filled in, fit for TOML or JSON."""
    return rig.model_dump(mode="json", exclude_none=True)


def template_names() -> list[str]:
    return sorted(file.name[:-5] for file in _TEMPLATES.iterdir() if file.name.endswith(".toml"))


def read_template(name: str) -> str:
    if name not in template_names():
        raise InputError(f"unknown template {name!r}. {suggest(name, template_names())}")
    return (_TEMPLATES / f"{name}.toml").read_text(encoding="utf-8")


def _parse(text: str, source: str) -> dict[str, Any]:
    # No-break spaces come with text pasted from a web page.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source}: its brackets are nested too deeply") from None
    except ValueError as error:
        message = f"{source} is not valid TOML: {error}"
        if found := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(found[1]) - 1].strip()[:200]
            hints = (hint for form, hint in _HINTS.items() if re.search(form, line.split(" #")[0]))
            message += f"\n  {line}" + next((f"\n  Hint: {hint}" for hint in hints), "")
        raise InputError(message) from None
