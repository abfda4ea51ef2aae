"""How the cost of a campaign grows: python -m tests.benchmarks.campaigns"""

import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from ma_hil import open_campaign


def timed(folder, line):
    began = time.perf_counter()
    command = [sys.executable, "-m", "ma_hil", *line.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return f"{time.perf_counter() - began:.1f} s"


def measure(count):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.sqlite")
        timed(folder, f"run --budget {count} --out a.sqlite")
        gaps = 1000 * np.diff(open_campaign(path).time_s[:count])
        cells = [f"{part.mean():.2f} ms" for part in (gaps[:1000], gaps[-1000:])]
        cells.append(f"{path.stat().st_size / 1e6:.1f} MB")
        with closing(sqlite3.connect(path)) as database, database:  # as if killed near its end
            database.execute("DELETE FROM measurements WHERE id >= ?", (count - 10,))
            database.execute("""UPDATE metadata SET json = '"running"' WHERE key = 'status'""")
        for command in "resume", "export --format csv", "export --format mat", "report":
            cells.append(timed(folder, f"{command} a.sqlite"))
    return f"| {count:,} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| Count | Each, first 1,000 | Each, last 1,000 | File | resume | csv | mat | report |")
    for count in 10_000, 100_000:
        print(measure(count), flush=True)
