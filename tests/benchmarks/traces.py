"""What 10,000 traces of 1,601 points cost: python -m tests.benchmarks.traces [COUNT]"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import tomli_w

from ma_hil import optimize
from tests.wideband import wide_document, wide_rig

POINTS = 1601
WATCH = (
    "from pathlib import Path; from ma_hil.watch.server import news; news(Path('scan.sqlite'), 0)"
)
GRID = "import ma_hil; ma_hil.open_campaign('scan.sqlite').to_xarray(grid=True).trace.values"


def cost(folder, *arguments):
    """The CPU time and the peak memory of one process."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return f"{usage.ru_utime + usage.ru_stime:.1f} s | {usage.ru_maxrss / 1e3:.0f} MB"


def commands(folder, count):
    Path(folder, "rig.toml").write_text(tomli_w.dumps(wide_document(1, 120, points=POINTS)))
    step_mm = 240 / (round(count**0.5) - 1) - 1e-9
    lines = [
        f"scan rig.toml --step {step_mm} --out scan.sqlite",
        f"run rig.toml --budget {count} --out run.sqlite",
        "resume run.sqlite",
        "show scan.sqlite",
        "report scan.sqlite",
        "run --field scan.sqlite --frequency-hz 4.95GHz",
        *(f"export scan.sqlite --format {kind}" for kind in ("npz", "mat", "netcdf", "csv")),
        "export scan.sqlite --format touchstone",
    ]
    for line in lines:
        if line.startswith("resume"):
            cut_off(Path(folder, "run.sqlite"), count - 10)
        print(f"| `{line}` | {cost(folder, '-m', 'ma_hil', *line.split())} |", flush=True)
        for large in Path(folder).glob("scan.traces.csv"):
            large.unlink()
    print(f"| What `watch` reads for its first page | {cost(folder, '-c', WATCH)} |")
    print(f"| `to_xarray(grid=True).trace`, read whole | {cost(folder, '-c', GRID)} |")


def cut_off(path, rows):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM measurements WHERE id >= ?", (rows,))
        database.execute("DELETE FROM traces WHERE measurement >= ?", (rows,))
        database.execute("""UPDATE metadata SET json = '"running"' WHERE key = 'status'""")


def logging(folder, count, source, traces):
    """Optimizer, guard, simulator and log. A real rig's rows are synced to disk one by one."""
    keys = {"points": POINTS} if traces else {"points": None, "band_hz": None}
    rig, path, times = wide_rig(1, 120, **keys).open(), Path(folder, f"{source}-{traces}"), []
    rig.data_source, rig.settings = source, dict

    def note(seen):
        times.append((time.process_time(), time.perf_counter()))

    optimize(rig, budget=count, out=path, callback=note)
    each_ms, tenth = 1000 * np.diff(times, axis=0), count // 10
    parts = each_ms[:tenth].mean(axis=0), each_ms[-tenth:].mean(axis=0)
    cells = [f"{cpu:.1f} ms ({wall:.1f} ms)" for cpu, wall in parts]
    size = path.stat().st_size
    cells.append(f"{size / 1e6:.1f} MB" + f", {size / count / POINTS / 8:.2f} times raw" * traces)
    print(f"| {source}{', no traces' * (not traces)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10_000
    with tempfile.TemporaryDirectory() as folder:
        print("| Command | CPU time | Peak memory |")
        commands(folder, count)  # first, since a child's peak counts from its parent's size
        print("| Logged as | CPU (and clock) each, first tenth | Last tenth | File |")
        for case in ("simulator", True), ("hardware", True), ("hardware", False):
            logging(folder, count, *case)
