from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ma_hil.cli.options import Figures, Out, Width


def report(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A campaign, or several to compare.")
    ],
    out: Out = None,
    figures: Figures = None,
    frequencies: Annotated[
        str | None,
        Option(metavar="F,F", help="Map these. Default: those measured, and a scan's band edges."),
    ] = None,
    width: Width = None,
    axes: Annotated[str, Option(metavar="mm|wl", help="Positions in mm or in wavelengths.")] = "mm",
    levels: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="The ends of the scale of powers, in dB or dBm."),
    ] = None,
    users: Annotated[
        str | None,
        Option(metavar="N|NAMES", help="Draw these, up to four: a count, or names with commas."),
    ] = None,
) -> None:
    """Make one self-contained HTML page of a campaign.

    \b
    Example:
      ma-hil report room.sqlite --figures pdf --width 1 --axes wl
      ma-hil report zo.sqlite field.sqlite --out comparison.html
    """
    from ma_hil import open_campaign
    from ma_hil.cli.choices import count_or_names

    first, *others = map(open_campaign, files)
    written = first.report(
        out,
        figures,
        others,
        frequencies or (),
        width=width,
        axes=axes,
        levels=levels,
        users=count_or_names(users),
    )
    print("Wrote", *written)
