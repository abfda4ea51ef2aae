"""Arguments and options that mean the same in every command."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

RigArgument = Annotated[Path, Argument(metavar="RIG", help="A rig file.", show_default=False)]
OptionalRig = Annotated[
    Path | None, Argument(metavar="[RIG]", help="A rig file. Default: the simulated scenario.")
]
FileArgument = Annotated[Path, Argument(metavar="FILE", help="A campaign file.")]
At = Annotated[
    str | None,
    Option(
        metavar="X,Y;X,Y",
        help="Where the antennas stand now, in mm. Replaces or guides homing.",
    ),
]
Out = Annotated[
    Path | None,
    Option("--out", "-o", metavar="PATH", help="Where to write. Nothing is ever overwritten."),
]
Seed = Annotated[
    int | None,
    Option(min=0, max=2**63 - 1, metavar="N", help="Seeds the optimizer and the simulator."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
DryRun = Annotated[
    bool, Option("--dry-run", help="Open no device: simulate, and report moves and duration.")
]
Park = Annotated[bool, Option("--park", help="Leave the antennas at the rig's park_mm.")]
CheckSteps = Annotated[
    int | None,
    Option(
        min=0, metavar="N", help="Look for lost steps every N measurements; 0: only at the end."
    ),
]
Publish = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Publish measurements and events, as tcp://127.0.0.1:5556."),
]
Objective = Annotated[
    str | None,
    Option(metavar="carrier|band", help="band is the mean rate over an analyser's traces."),
]
MinSpacing = Annotated[
    str | None, Option(metavar="LENGTH", help="Least distance between antennas on the map.")
]
Workers = Annotated[
    int | None, Option(min=1, max=256, metavar="N", help="Processes. Default: one per core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
]
Figures = Annotated[
    str | None, Option(metavar="pdf,svg,png", help="Also save each figure, with its data as CSV.")
]
Width = Annotated[
    int | None, Option(metavar="1|2", help="In journal columns. Default: as each figure needs.")
]
FieldFile = Annotated[
    Path | None, Option("--field", metavar="MAP", help="Replay a scan, or what `import` reads.")
]
Frequency = Annotated[
    str | None, Option(metavar="F", help="The map's frequency, as 920e6 or 920MHz.")
]
Users = Annotated[
    str | None,
    Option(metavar="N|NAMES", help="Simulated users, or the map's: a count, or names with commas."),
]
Antennas = Annotated[
    int | None, Option(min=1, metavar="M", help="Antennas on the simulator or on the map.")
]
Snr = Annotated[
    float | None, Option(metavar="DB", help="Add noise to the map, this far below its mean power.")
]

_READING = {
    "columns": ("WHAT=COLUMN,...", "Which column is what, by name or number: x=1,y=2,power=rssi."),
    "units": ("UNIT,...", "Units that the file lacks, as mm,dBm. x=m overrides the file's."),
    "where": ("COLUMN=VALUE,...", "Only these rows, as z=50,pol=V. Also <, > and !=."),
    "average": ("COLUMN,...", "Columns that make no difference; rows are merged across them."),
    "component": ("NAME", "The value to take of several, as Ey, S12 or total."),
    "table": ("NAME", "The worksheet of a workbook, or the array of a file with several."),
    "grid_step": ("LENGTH", "The step of a grid with no positions: 10mm, or 10mm,5mm."),
    "grid_shape": ("NXxNY", "The points along x and y of a bare list of values, as 4x3."),
    "grid_order": ("AXIS", "What changes first: x (default), y, x-snake or y-snake."),
    "band": ("F,F", "The first and last frequency of sweeps that come without any."),
}
_REPEATABLE = ("columns", "units", "where", "average")


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading a user's file, in place of its `**reading`."""
    *own, _ = inspect.signature(command).parameters.values()
    for name, (metavar, text) in _READING.items():
        kind = list[str] | None if name in _REPEATABLE else str | None
        flag = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        command.__annotations__[name] = annotation = Annotated[kind, flag]
        keyword = inspect.Parameter.KEYWORD_ONLY
        own.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    vars(command)["__signature__"] = inspect.Signature(own)
    return command
