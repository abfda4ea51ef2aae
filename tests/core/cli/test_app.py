import subprocess
import sys
from collections import defaultdict
from importlib.metadata import version

import pytest
import typer.main

from ma_hil.cli.app import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example(cli, name):
    assert f"ma-hil {name}" in cli(name, "--help").out.partition("Example:")[2]


def test_an_option_takes_the_same_kind_of_value_everywhere():
    kinds = defaultdict(set)
    for command in COMMANDS.values():
        for option in command.params:
            kinds[option.opts[0]].add((option.metavar, getattr(option, "is_flag", False)))
    assert {flag: kind for flag, kind in kinds.items() if flag[0] == "-" and len(kind) > 1} == {}


def test_version(cli):
    assert cli("--version").out == f"ma-hil {version('ma-hil')}\n"


def python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_help_waits_for_no_heavy_library():
    done = python("import sys, ma_hil.cli.app; print(*sys.modules)")
    assert not {"numpy", "scipy", "pydantic", "matplotlib", "zmq"} & set(done.stdout.split())
    assert "typer" in done.stdout.split()


def test_no_module_needs_posix_to_be_imported():
    done = python(
        # pyserial and the standard library choose their own modules by platform.
        "import sys, pkgutil, importlib, serial, zmq.auth.thread, multiprocessing.pool\n"
        "sys.modules.update(dict.fromkeys('termios tty pty fcntl grp pwd resource'.split()))\n"
        "for top in map(importlib.import_module, ['ma_hil', 'ma_hil_drivers', 'ma_hil_sim']):\n"
        "    for module in pkgutil.walk_packages(top.__path__, top.__name__ + '.'):\n"
        "        importlib.import_module(module.name)"
    )
    assert (done.returncode, done.stderr) == (0, "")
