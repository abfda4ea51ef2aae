from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ma_hil.cli import options as shared


@shared.with_reading
def import_(
    source: Annotated[
        Path, Argument(metavar="SOURCE", help="A file, or a folder with a file for each position.")
    ],
    out: shared.Out = None,
    frequency_hz: shared.Frequency = None,
    json: shared.Json = False,
    **reading: Any,
) -> None:
    """Make a campaign of a scanner's or a solver's files, and say what was understood.

    It reads text tables, HFSS, CST, Feko and Wireless InSite files, .mat, .npy, .npz, netCDF, HDF5,
    .xlsx, and folders with a file for each position. Try it with no options: a refusal shows those
    that are needed. For any other layout, pass arrays to import_campaign in Python.

    \b
    Example:
      ma-hil import horn.efe --out horn.sqlite
      ma-hil import scan.csv --frequency-hz 5GHz --where z=50
      ma-hil import robot.log --frequency-hz 2.4GHz --columns x=2,y=3,power=level --units m,dBm
      ma-hil import matrix.npy --frequency-hz 28GHz --grid-step 2mm
    """
    from ma_hil import open_campaign
    from ma_hil.api.importing import write_import
    from ma_hil.campaign.provenance import in_words
    from ma_hil.campaign.summary import labelled
    from ma_hil.cli.choices import usual_path
    from ma_hil.cli.output import print_summary

    out = out or usual_path("import")
    about = write_import(source, out, frequency_hz, True, reading)
    if json:
        print_summary(open_campaign(out).summary(), as_json=True)
    else:
        print(labelled([*in_words(about["imported"], about["power_unit"]), ("Campaign", str(out))]))
