"""Run the manual. following.py says how a page is read."""

import os
import re
import select
import shlex
import socket

import pytest
import typer.main

from ma_hil.cli.app import app
from tests.docs.fence import Fenced
from tests.docs.following import SKIPPED, Reader, blocks_of, lines_of
from tests.docs.test_reference import PAGES, ROOT

WITH_BLOCKS = [page for page in PAGES if any(blocks_of(page.read_text()))]


@pytest.fixture
def reader(cli, monkeypatch, request):
    with Reader(cli, monkeypatch, lambda: request.getfixturevalue("libiio")) as reader:
        yield reader


@pytest.mark.parametrize("page", WITH_BLOCKS, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_can_be_followed(page, reader):
    reader.follow(page.read_text(), page.parent)


def test_the_gallery_shows_every_script():
    gallery = (ROOT / "docs/examples/README.md").read_text()
    scripts = [script.name for script in ROOT.glob("docs/examples/*.py")]
    assert sorted(re.findall(r"^python (\S+)", gallery, re.MULTILINE)) == sorted(scripts)


def test_each_reason_to_skip_is_needed():
    blocks = [block for page in PAGES for block in blocks_of(page.read_text())]
    lines = [line for language, code in blocks if language == "sh" for line in lines_of(code)]
    assert [skip for skip in SKIPPED if not any(re.match(skip, line) for line in lines)] == []


def test_a_command_that_fails_fails_its_page(reader):
    with pytest.raises(AssertionError, match="outside its region"):
        reader.follow(
            "```sh\nma-hil init grbl-vna # then set port\nma-hil move rig.toml # then type\n```\n"
            "```text\nby 10,0\n```\n",
            ROOT,
        )


@pytest.mark.parametrize(
    "code",
    [
        "import serial; serial.serial_for_url('{terminal}').write(b'?')",
        "import serial; serial.Serial('{terminal}').write(b'?')",
        "import socket; socket.create_connection(('127.0.0.1', {port}))",
        "import iio; iio.Context('ip:127.0.0.1:' + '{port}')",
        "import ma_hil; ma_hil.RemotePlatform('tcp://127.0.0.1:' + '{port}')",
        "import pyvisa as v; v.ResourceManager('@py').open_resource('TCPIP::{at}::SOCKET')",
    ],
)
def test_a_page_reaches_nothing_but_the_bench(code, reader, request):
    if "iio" in code:
        request.getfixturevalue("libiio")
    ends = os.openpty()
    for end in ends:
        reader.callback(os.close, end)
    server = reader.enter_context(socket.create_server(("127.0.0.1", 0)))
    port = server.getsockname()[1]
    code = code.format(terminal=os.ttyname(ends[1]), port=port, at=f"127.0.0.1::{port}")
    with pytest.raises(Fenced):
        reader.follow(f"```python\n{code}\n```\n", ROOT)
    assert select.select([server, ends[0]], [], [], 0)[0] == []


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
