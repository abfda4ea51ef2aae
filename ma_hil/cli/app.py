"""The entry point: gathers the commands and turns errors into messages and exit codes."""

import pkgutil
import sys
from importlib import import_module

import typer

from ma_hil.cli import commands
from ma_hil.errors import MaHilError, Stopped
from ma_hil.interrupts import stopping

app = typer.Typer(
    help="Move antennas, measure the channel and find the best position, on a rig or a simulator.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))


@app.callback()
def _group() -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    try:
        with stopping():
            app(arguments, prog_name="ma-hil")
    except MaHilError as error:
        print(f"{'' if isinstance(error, Stopped) else 'error: '}{error}", file=sys.stderr)
        for note in getattr(error, "__notes__", ()):
            print(note, file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:  # a folder that is missing, read-only or full
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if error.filename else 1)
