"""The entry point: gathers the commands and turns errors into messages and exit codes."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

import ma_hil
from ma_hil.errors import MaHilError, Stopped
from ma_hil.loop.interrupts import stopping

# In the order of use: set up, measure, look at the results, connect.
COMMANDS = "init check firmware home move transmit emulate run scan compare track resume"
COMMANDS += " import_ show watch report analyze export bench serve keys"

app = typer.Typer(
    help="Move antennas, measure the channel and find the best position, on a rig or a simulator.",
    epilog="Start with `ma-hil run`, which needs no hardware. Each command's --help has examples.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for name in COMMANDS.split():
    command = getattr(import_module(f"ma_hil.cli.commands.{name}"), name)
    app.command(name.rstrip("_"), short_help=command.__doc__.splitlines()[0])(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print("ma-hil", ma_hil.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit a Windows code page
        sys.stdout.reconfigure(errors="replace")
    logging.basicConfig(format="warning: %(message)s")
    try:
        with stopping():
            app(arguments, prog_name="ma-hil")
    except MaHilError as error:
        print(f"{'' if isinstance(error, Stopped) else 'error: '}{error}", file=sys.stderr)
        for note in getattr(error, "__notes__", ()):
            print(note, file=sys.stderr)
        sys.exit(error.exit_code)
    except BrokenPipeError:  # the reader of our output has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:  # a folder that is missing, read-only or full
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if error.filename else 1)
