"""Run the manual. Fenced sh and python blocks are run in order, in an empty folder per page."""

import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import tomli_w
import typer.main

from ma_hil import load_rig, open_campaign
from ma_hil.cli.app import app
from ma_hil_sim.virtual.bench import VirtualBench
from tests.conftest import wait_for
from tests.docs.test_reference import PAGES, ROOT

BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LASTING = ("emulate", "serve", "watch")
NAMES = "tutorial python building analysers campaigns motion maps importing optimizers remote"
NAMES += " extending wideband"
RUN = ["README.md"] + [f"docs/{name}.md" for name in NAMES.split()]


@pytest.mark.parametrize("name", RUN)
def test_the_examples_run(name, cli, spawn, request):
    text = (ROOT / name).read_text()
    if "grbl-pluto" in text:
        request.getfixturevalue("libiio")
    with socket.create_server(("127.0.0.1", 0)) as probe:  # never the port in the text
        text = text.replace(":5555", f":{probe.getsockname()[1]}")
    blocks = []
    for language, code in BLOCK.findall(text):
        if language == "python" and blocks and blocks[-1][0] == "python":  # as cells of a notebook
            code = blocks.pop()[1] + code
        blocks.append((language, code))
    with ExitStack() as stack:
        for language, code in blocks:
            if language == "python":
                done = subprocess.run(
                    [sys.executable, "-c", code], capture_output=True, timeout=200
                )
                assert (done.returncode, bool(done.stdout)) == (0, True), done.stderr.decode()
                continue
            for line in code.splitlines():
                follow(line, cli, spawn)
                if "then set port and" in line:
                    bench = stack.enter_context(VirtualBench(load_rig("rig.toml"), time_scale=100))
                    Path("rig.toml").write_text(tomli_w.dumps(bench.document))


def follow(line, cli, spawn):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "ma-hil"
    if arguments[0] in LASTING:
        assert "Ctrl-C" in spawn(*arguments).stderr.readline()
    elif "press Ctrl-C" in line:
        process, out = spawn(*arguments), arguments[-1]
        wait_for(lambda: Path(f"{out}-wal").exists() and len(open_campaign(out)))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    else:
        outcome = cli(*arguments)
        assert outcome.code == 0, f"{line}\n{outcome.err}"


def test_every_command_line_in_the_manual_and_the_help_is_well_formed():
    group = typer.main.get_command(app)
    texts = [page.read_text() for page in PAGES] + [c.help for c in group.commands.values()]
    lines = re.findall(r"^ *ma-hil ([a-z]+(?: [^\n]*)?)$", "\n".join(texts), re.MULTILINE)
    checked = 0
    for name, *arguments in (
        shlex.split(line, comments=True)
        for line in lines
        if "`" not in line and not line.endswith((".", "and"))
    ):
        if name in group.commands:
            group.commands[name].make_context(name, arguments)  # parses, and runs nothing
            checked += 1
    assert checked > 60
