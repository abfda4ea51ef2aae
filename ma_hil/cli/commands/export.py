from typing import Annotated

from typer import Option

from ma_hil.cli.options import FileArgument, Out


def export(
    file: FileArgument,
    format_: Annotated[
        str | None,
        Option("--format", metavar="csv|mat|npz", help="Default: as --out ends, else csv."),
    ] = None,
    out: Out = None,
) -> None:
    """Write a campaign as tidy CSV, a MATLAB file or numpy arrays.

    \b
    Example:
      ma-hil export room.sqlite --format mat --out room.mat
    """
    from ma_hil.campaign.export import FORMATS
    from ma_hil.campaign.reader import open_campaign
    from ma_hil.errors import InputError, suggest
    from ma_hil.files.writing import unused

    kind = (format_ or (out and out.suffix[1:]) or "csv").lower()
    if kind not in FORMATS:
        raise InputError(f"unknown format {kind!r}. {suggest(kind, FORMATS)}")
    if out and out.suffix[1:].lower() in FORMATS.keys() - {kind}:
        raise InputError(f"--format is {kind}, but {out} ends in {out.suffix}")
    campaign = open_campaign(file)
    print("Wrote", *FORMATS[kind](campaign, out or unused(file.with_suffix(f".{kind}"))))
