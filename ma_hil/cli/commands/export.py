from typing import Annotated

from typer import Option

from ma_hil.cli.options import FileArgument, Out


def export(
    file: FileArgument,
    format_: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help="csv, mat, npz, netcdf or touchstone. Default: as --out ends, else csv.",
        ),
    ] = None,
    out: Out = None,
) -> None:
    """Write a campaign as tidy CSV, a MATLAB file, numpy arrays, netCDF or Touchstone files.

    \b
    Example:
      ma-hil export room.sqlite --format mat --out room.mat
      ma-hil export room.sqlite --format touchstone --out room-s2p
    """
    from ma_hil import open_campaign

    print("Wrote", *open_campaign(file).export(out, format_))
