from pathlib import Path
from typing import Annotated

from typer import Option

from ma_hil.cli import options as shared


def serve(
    rig_file: shared.OptionalRig = None,
    address: Annotated[
        str,
        Option("--address", metavar="ADDRESS", help="Where to listen. Port * takes a free one."),
    ] = "tcp://127.0.0.1:5555",
    key: Annotated[
        Path | None, Option(metavar="FILE", help="This machine's NAME.key_secret.")
    ] = None,
    allow: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The NAME.key of a client. Repeatable.")
    ] = None,
    lease: Annotated[
        str, Option(metavar="TIME", help="Silence after which a client loses control.")
    ] = "5s",
    seed: shared.Seed = None,
    at: shared.At = None,
) -> None:
    """Offer a rig to other programs and machines, over ZeroMQ.

    \b
    Example:
      ma-hil serve rig.toml
      ma-hil serve rig.toml --address tcp://*:5555 --key bench.key_secret --allow laptop.key
    """
    import logging
    import sys
    from contextlib import closing, suppress

    import zmq

    from ma_hil.cli.choices import choose_rig, with_run
    from ma_hil.errors import InputError, Stopped
    from ma_hil.files.units import parse_pose
    from ma_hil.geometry.quantities import parse_duration_s
    from ma_hil.loop.interrupts import stopping
    from ma_hil.remote.server import Server
    from ma_hil.remote.service import Service
    from ma_hil.remote.sockets import Listening
    from ma_hil.rig.units import warn_of

    rig, lease_s = with_run(choose_rig(rig_file), seed=seed), parse_duration_s(lease)
    if lease_s < 1:
        raise InputError(f"--lease is {lease}; it must be at least 1s")
    rig.require_confirmed()
    warn_of(rig.unit_doubts())
    at_mm = None if at is None else parse_pose(at, rig.wavelength_mm)
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", force=True)
    logging.getLogger("ma_hil.remote").setLevel(logging.INFO)
    with (
        closing(Listening(zmq.ROUTER, address, key, allow or ())) as listening,
        closing(Service(lambda at_mm: rig.open(rig.run.seed, at_mm), at_mm)) as service,
    ):
        server = Server(listening, service, lease_s)
        with suppress(Stopped), stopping(server):
            print(listening.address, flush=True)
            print("Serving; Ctrl-C ends it. Connect with: ma-hil init remote", file=sys.stderr)
            server.serve()
