from typing import Annotated

from typer import Option

from ma_hil.cli.options import FileArgument, Out


def export(
    file: FileArgument,
    format_: Annotated[
        str | None,
        Option("--format", metavar="csv|mat|npz|netcdf", help="Default: as --out ends, else csv."),
    ] = None,
    out: Out = None,
) -> None:
    """Write a campaign as tidy CSV, a MATLAB file, numpy arrays or netCDF.

    \b
    Example:
      ma-hil export room.sqlite --format mat --out room.mat
    """
    from ma_hil import open_campaign

    print("Wrote", *open_campaign(file).export(out, format_))
