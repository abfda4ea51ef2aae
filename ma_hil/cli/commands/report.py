from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ma_hil.cli.options import Out


def report(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A campaign, or several to compare.")
    ],
    out: Out = None,
    figures: Annotated[
        str | None, Option(metavar="png|pdf", help="Also save each figure, for a paper.")
    ] = None,
    frequencies: Annotated[
        str | None,
        Option(metavar="F,F", help="Map these. Default: those measured, and a scan's band edges."),
    ] = None,
) -> None:
    """Make one self-contained HTML page of a campaign.

    \b
    Example:
      ma-hil report room.sqlite --figures pdf
      ma-hil report zo.sqlite field.sqlite --out comparison.html
    """
    from ma_hil import open_campaign

    first, *others = map(open_campaign, files)
    print("Wrote", *first.report(out, figures, others, frequencies or ()))
