from pathlib import Path
from typing import Annotated

from typer import Argument


def keys(name: Annotated[Path, Argument(metavar="NAME", help="Whose keys they are.")]) -> None:
    """Make a key pair for serving or reaching a rig over a network.

    \b
    Example:
      ma-hil keys bench
    """
    from ma_hil.remote.sockets import make_keys

    public, secret = make_keys(name)
    print(f"Wrote {public}, for the other machine, and {secret}, which stays on this one.")
