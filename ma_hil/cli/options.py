"""Arguments and options that mean the same in every command."""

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
FieldFile = Annotated[
    Path | None, Option("--field", metavar="MAP", help="Replay a measured map: a CSV or a scan.")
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
