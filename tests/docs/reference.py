"""Writes docs/rig-file.md from the models: python -m tests.docs.reference"""

import json
from pathlib import Path

from ma_hil.optimizers.csi import CsiOptions
from ma_hil.optimizers.field.optimizer import FieldOptions
from ma_hil.optimizers.zo_adamm import ZoAdammOptions
from ma_hil.remote.rig import RemoteTable
from ma_hil.rig import model
from ma_hil.rig.change_keys import ChangeKeys
from ma_hil.rig.reading_keys import ReadingKeys
from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.radios import config as radios
from ma_hil_drivers.radios.base import RadioConfig
from ma_hil_drivers.radios.gnuradio import GnuRadioConfig
from ma_hil_drivers.radios.pluto import PlutoConfig
from ma_hil_drivers.rig import StagedRig
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.marlin import MarlinConfig
from ma_hil_sim.field_table import FieldTable

PAGE = Path(__file__).parents[2] / "docs/rig-file.md"
INTRODUCTION = """# Rig file

A rig is one TOML file; `ma-hil init --list` names the templates. Paths are relative to the file,
and the command line overrides `[run]` and `[track]`. A length may be text with a unit: `"10wl"`
(wavelengths), `"2 cm"`, or um, mm, m or in.

| `backend` | Tables besides `[run]`, `[track]` and `[publish]` |
|---|---|
| `simulated` | `[geometry]`, `[motion]`, `[simulator]` |
| `hardware` | those three, `[[stage]]`, `[[radio]]`, `[[transmitter]]`, `[pilot]`, `[capture]` |
| `hardware`, with an analyser | those three, `[[stage]]`, `[analyser]` |
| `own` | one half of a hardware rig, for [your own other half](extending.md#half-ours-half-yours) |
| `field` | `[field]` |
| `remote` | `[remote]` |

On a hardware rig, `[simulator]` describes the channel for dry runs and the virtual bench. This page
is made from the code by `python -m tests.docs.reference`. The [glossary](glossary.md) explains
[pilot](glossary.md#pilot), [phase reference](glossary.md#phase-reference) and other words.

## Numbers in the wrong unit

`check`, every job, `home`, `move` and `serve` warn of these numbers, and name the probable meaning.
A job also warns of them in a `Geometry` from Python, and keeps the warning in its campaign.

| Key | Warning if | Probable unit |
|---|---|---|
| `frequency_hz` | Below 300 MHz, and the region is under 0.05 wl | GHz or MHz |
| `frequency_hz` | Above 400 GHz, and the region is over 200 wl | MHz or GHz |
| `region_mm` | Under both 1/4 wl and 50 mm, or under 0.5 mm | wl, m or cm |
| `region_mm` | Over both 200 wl and 50 m | um |
| `min_spacing_mm` | Under both 1/10 wl and 10 mm, or under 1/4 wl and up to 0.5 mm | wl, m or cm |
| `keep_out_mm` | A rectangle is under both 10 mm and 1% of the region | wl, m or cm |
| `speed_mm_s` | Below 0.5, and crossing a region takes over 5 min | m/s |
| `speed_mm_s` | Above 1000 | mm/min |
| `settle_s` | 50 or more | ms |

Here the region is the longer side of the rectangle around all regions. The near-field ISM
frequencies (6.78, 13.56, 27.12 and 40.68 MHz) get no warning.

With such a spacing, or with 0 where the regions meet, several real antennas neither home nor move,
also on `resume`. If the value is right, repeat it as `confirm_spacing_mm` in `[geometry]`. A dry
run and a virtual array need no confirmation. A platform of your own needs it only if it sets
`data_source = "hardware"`: `Geometry(..., confirm_spacing_mm=0.5)`.
"""
TABLES = {
    "Top level": model.Rig,
    "Top level for hardware": StagedRig,
    "[geometry]": model.GeometryTable,
    "[motion]": model.MotionTable,
    "[run]": model.RunTable,
    "[run.options] for zo-adamm": ZoAdammOptions,
    "[run.options] for field": FieldOptions,
    "[run.options] for csi": CsiOptions,
    "[track]": model.TrackTable,
    "[simulator]": model.SimulatorTable,
    "[simulator] for a room that changes": ChangeKeys,
    "[[stage]]": StageConfig,
    "[[stage]] for marlin": MarlinConfig,
    "[[radio]]": RadioConfig,
    "[[radio]] for pluto": PlutoConfig,
    "[[radio]] for gnuradio": GnuRadioConfig,
    "[[transmitter]]": radios.TransmitterTable,
    "[pilot]": radios.PilotTable,
    "[capture]": radios.CaptureTable,
    "[analyser]": AnalyserTable,
    "[field]": FieldTable,
    "Reading a file, in [field] and [simulator]": ReadingKeys,
    "[remote]": RemoteTable,
    "[publish]": model.PublishTable,
}
BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "to"}


def rows(table):
    inherited = {key for base in table.__bases__ for key in base.model_fields}
    for key, field in table.model_fields.items():
        if key in inherited or (table is model.Rig and key in ("run", "track", "publish")):
            continue
        assert field.description, f"{table.__name__}.{key} has no docstring"
        default = (
            "required" if field.is_required() else field.get_default(call_default_factory=True)
        )
        if default != "required":
            default = "" if default in (None, (), {}, "") else f"`{json.dumps(default)}`"
        limits = [
            f"{word} {getattr(rule, name):g}"
            for name, word in BOUNDS.items()
            for rule in field.metadata
            if hasattr(rule, name)
        ]
        choices = [
            f'`"{c}"`' for c in getattr(field.annotation, "__args__", ()) if isinstance(c, str)
        ]
        allowed = ", ".join(choices) or " ".join(limits)
        yield f"| `{key}` | {default} | {allowed} | {' '.join(field.description.split())} |"


def page():
    head = "| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n"
    sections = (
        f"\n## {name}\n\n{head}" + "\n".join(rows(table)) + "\n" for name, table in TABLES.items()
    )
    return INTRODUCTION + "".join(sections)


if __name__ == "__main__":
    PAGE.write_text(page())
