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
) -> None:
    """Make one self-contained HTML page of a campaign.

    \b
    Example:
      ma-hil report room.sqlite --figures pdf
      ma-hil report zo.sqlite field.sqlite --out comparison.html
    """
    from ma_hil.campaign.reader import open_campaign
    from ma_hil.errors import InputError
    from ma_hil.files.writing import unused
    from ma_hil.report.page import write_report

    if figures not in (None, "png", "pdf"):
        raise InputError(f"--figures is {figures!r}. Allowed: png, pdf")
    campaigns = [open_campaign(file) for file in files]
    usual = files[0].with_suffix(".html") if len(files) == 1 else Path("comparison.html")
    print("Wrote", *write_report(campaigns, out or unused(usual), figures))
