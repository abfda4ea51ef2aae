"""The entry point: gathers the commands and turns errors into messages and exit codes."""

import pkgutil
import sys
from importlib import import_module

import typer

from ma_hil.cli import commands
from ma_hil.errors import MaHilError

app = typer.Typer(
    help="Move antennas, measure the channel and find the best position, on a rig or a simulator.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    try:
        app(prog_name="ma-hil")
    except MaHilError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
