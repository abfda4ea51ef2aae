from typing import Annotated

from typer import Option

from ma_hil.cli.options import FileArgument


def watch(
    file: FileArgument,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="On 127.0.0.1. Default: a free one.")
    ] = 0,
) -> None:
    """Follow a campaign on a local web page, with Pause, Continue and Stop.

    \b
    Example:
      ma-hil watch room.sqlite
    """
    import sys
    from contextlib import suppress

    from ma_hil.campaign.comparison.folder import campaign_at
    from ma_hil.errors import InputError, Stopped
    from ma_hil.watch.server import WatchServer

    if campaign_at(file) != file:
        raise InputError("a comparison has no live page. Use `show`, or watch one of its searches")
    with WatchServer(file, port) as server, suppress(Stopped):
        print(server.url, flush=True)
        print("Open that in a browser. Ctrl-C ends the page, not the campaign.", file=sys.stderr)
        server.serve_forever()
