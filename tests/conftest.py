import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Matrices here are small, and test workers share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, and many tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_xdist_auto_num_workers():
    """Virtual devices keep a test waiting for about as long as it computes."""
    return min(2 * (os.cpu_count() or 1), 12)


def pytest_addoption(parser):
    parser.addoption("--stage-port", help="run the stage conformance suite on this real board")
    parser.addoption("--stage-driver", default="grbl", help="the driver for --stage-port")
    parser.addoption("--stage-homing", default="manual", help="switches lets it home that board")
    parser.addoption("--stage-baud", type=int, default=115200, help="that board's baud rate")
    parser.addoption("--gnuradio", action="store_true", help="try the installed GNU Radio")


def missing(reason):
    """Skip for want of a system package, except in CI, which must have them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def libiio():
    try:
        import adi  # noqa: F401
    except (ImportError, OSError, AttributeError):
        missing("libiio is missing: sudo apt-get install libiio0")


@pytest.fixture
def shared():
    """Outside data that is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no folder ../shared with outside data")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder."""
    from ma_hil.cli.app import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def spawn(tmp_path):
    """Start a command as a process of its own, and end it with the test."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "ma_hil", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value
