import sys
from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ma_hil.cli import options as shared


@shared.with_reading
def analyze(
    source: Annotated[
        Path, Argument(metavar="FILE|MAP", help="A campaign, or anything that `import` reads.")
    ],
    frequency_hz: shared.Frequency = None,
    users: Annotated[
        str | None, Option(metavar="N|NAMES", help="Only these: a count, or names with commas.")
    ] = None,
    no_leak: Annotated[
        bool, Option("--no-leak", help="List a constant as a path from broadside.")
    ] = False,
    json: shared.Json = False,
    out: shared.Out = None,
    figures: shared.Figures = None,
    width: shared.Width = None,
    paths: Annotated[
        Path | None, Option(metavar="CSV", help="Save the paths as a simulator's paths_file.")
    ] = None,
    **reading: Any,
) -> None:
    """Find a map's fading, its correlation, the gain by moving, and its paths and delays.

    --out writes an HTML page with figures.

    \b
    Example:
      ma-hil analyze room.sqlite
      ma-hil analyze room.sqlite --out analysis.html --figures pdf --paths paths.csv
      ma-hil analyze map.csv --frequency-hz 920MHz --json
    """
    import ma_hil
    from ma_hil.cli.choices import count_or_names
    from ma_hil.files.writing import require_new

    for path in filter(None, (out, paths)):
        require_new(path)
    found = ma_hil.analyze(
        source,
        frequency_hz,
        users=count_or_names(users),
        leak=not no_leak,
        progress=True,
        **reading,
    )
    written = found.report(out, figures, width=width) if out or figures else []
    written += [found.save_paths(paths)] if paths else []
    print(dumps(found.summary()) if json else found)
    if written:
        print("Wrote", *written, file=sys.stderr)
