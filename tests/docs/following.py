"""Follows a page of the manual as a reader would: from the top, in an empty folder.

| On the page | What is done |
|---|---|
| A `sh` block, or indented `ma-hil` lines | Each line must succeed, unless it is in `SKIPPED` |
| ... with "set port" in its comment | The rig file is pointed at a virtual bench |
| ... with "is refused" | It must end with an error message |
| ... with "press Ctrl-C" | It is interrupted once it has measured |
| ... with "then type" | The next `text` block is its input |
| ... that is `python NAME.py` | It must print the next `text` block, and save NAME.png |
| A `python` block | It is run; those of a page share their names, as a notebook's cells do |
| A `toml` block that begins `# NAME.toml` | It is saved under that name |
| ... after "Save this as `NAME.toml`" | Likewise |
| ... that begins `# in NAME.toml` | Its keys are set in that file |
"""

import io
import json
import re
import runpy
import shlex
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack, redirect_stdout
from functools import cache
from glob import glob
from pathlib import Path
from textwrap import dedent

import tomli_w

from ma_hil import load_rig, open_campaign
from ma_hil_sim.virtual.bench import VirtualBench
from tests.conftest import wait_for
from tests.docs import fence

SKIPPED = {
    r"make |python -m venv|\. \.venv|pip install|sudo ": "installs something",
    r"ssh root@|fw_setenv": "changes a physical Pluto",
    r"pytest ": "runs the tests, on a physical board",
    r"ma-hil firmware .* my-stage\.txt": "needs the reader's own settings",
    r"ma-hil bench": "a full benchmark",
    r"ma-hil run --optimizer compass": "needs the plug-in, which test_plugin.py installs and runs",
}
LASTING = ("emulate", "serve", "watch", "transmit")
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```|^\n((?: {4}[^\n]*\n)+)", re.MULTILINE | re.DOTALL)


def blocks_of(text):
    for language, fenced, indented in _BLOCK.findall(text):
        if re.search(r"^ {4}ma-hil ", indented, re.MULTILINE):
            yield "sh", dedent(indented)
        elif fenced:
            yield language, fenced


def lines_of(code):
    lines = map(str.strip, code.replace("\\\n", " ").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


class Reader(ExitStack):
    """Leaving it ends all that the page has started."""

    def __init__(self, cli, monkeypatch, need_libiio):
        super().__init__()
        self._cli, self._monkeypatch, self._need_libiio = cli, monkeypatch, need_libiio
        self.fence = fence.Fence(monkeypatch)
        self._names = {"__name__": "__main__"}
        # Now, and not by the collector, which may wait for ever on a ZeroMQ context.
        self.callback(self._names.clear)

    def follow(self, text, folder):
        """`folder` is the page's own, where its scripts are."""
        free = cache(lambda port: _free_port())
        text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: free(port[0]), text)
        text = re.sub(r"(?s)Save this as `(\S+\.toml)`.*?```toml\n", r"\g<0># \1\n", text)
        blocks = list(blocks_of(text))
        for (language, code), (_, after) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
            if language == "python":
                exec(compile(code, "the page", "exec"), self._names)
            elif language == "toml":
                self._edit(code)
            elif language == "sh":
                for line in lines_of(code):
                    if not any(re.match(pattern, line) for pattern in SKIPPED):
                        self._run(line, after, folder)
            assert not self.fence.refused

    def _run(self, line, after, folder):
        program, *words = shlex.split(line, comments=True)
        arguments = [name for word in words for name in sorted(glob(word)) or [word]]
        remark = line.partition(" # ")[2]
        if program == "python":
            return _run_script(folder / arguments[0], after)
        assert program == "ma-hil", f"run it or skip it: {line}"
        if arguments[0] in LASTING:
            self._leave_running(arguments)
        elif "press Ctrl-C" in remark:
            process, out = self._spawn(arguments), _out(arguments)
            wait_for(lambda: Path(f"{out}-wal").exists() and len(open_campaign(out)))
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        else:
            if "--conformance" in arguments:  # which fails an analyser that is too fast to be true
                self._plug(Path(arguments[1]), time_scale=1)
            self._monkeypatch.setattr("sys.stdin", io.StringIO(after * ("then type" in remark)))
            outcome = self._cli(*arguments)
            wanted = (1, 2) if "is refused" in remark else (0,)
            assert outcome.code in wanted, f"{line}\n{outcome.out}{outcome.err}"
        if "set port" in remark:
            self._plug(Path(_out(arguments)))

    def _leave_running(self, arguments):
        process = self._spawn(arguments)
        if arguments[0] == "emulate":
            assert "Ctrl-C" in process.stderr.readline()
            self.fence.admit(document := tomllib.loads(Path(_out(arguments)).read_text()))
            if "radio" in document:
                self._need_libiio()
        else:
            first = process.stdout.readline().strip()
            assert first, process.stderr.read()
            if arguments[0] == "serve":
                self.fence.ours.add(first)

    def _spawn(self, arguments):
        # -P, since the folder of the script is not to hide any module.
        command = [sys.executable, "-P", fence.__file__, json.dumps([*self.fence.ours]), *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        process = self.enter_context(subprocess.Popen(command, text=True, **pipes))
        self.callback(process.kill)
        return process

    def _edit(self, code):
        tables = tomllib.loads(code)
        if not (named := re.match(r"# (in )?(\S+\.toml)", code)):
            return
        path = Path(named[2])
        if named[1]:
            tables = _merged(tomllib.loads(path.read_text()), tables)
        path.write_text(tomli_w.dumps(tables))
        load_rig(path)
        if "stage" in tables:
            self._plug(path)

    def _plug(self, path, time_scale=100):
        """Stands for the reader, who connects a rig and writes its ports into the file."""
        if "radio" in tomllib.loads(path.read_text()):
            self._need_libiio()
        bench = self.enter_context(VirtualBench(load_rig(path), time_scale))
        path.write_text(tomli_w.dumps(bench.document))


def _run_script(script, shown):
    with redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(script), run_name="__main__")
    number = re.compile(r"[-+]?\d[\d.]*")  # which can differ between machines
    assert number.sub("0", printed.getvalue()) == number.sub("0", shown)
    assert Path(f"{script.stem}.png").stat().st_size


def _merged(old, new):
    """A `[[table]]` changes the first of its kind, or replaces it if the driver is another."""
    if isinstance(old, dict) and isinstance(new, dict):
        if new.get("driver", old.get("driver")) != old.get("driver"):
            return new
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    if isinstance(old, list) and old and isinstance(old[0], dict):
        return [*map(_merged, old, new), *old[len(new) :], *new[len(old) :]]
    return new


def _out(arguments):
    return arguments[arguments.index("--out") + 1] if "--out" in arguments else "rig.toml"


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])
