"""Time and memory of large imports: python -m tests.benchmarks.importing [--use]

With --use, also of the commands that then open the largest campaign.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def measure(label, *arguments):
    start = time.monotonic()
    command = [sys.executable, "-m", "ma_hil", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, label
    cpu_s, wall_s = usage.ru_utime + usage.ru_stime, time.monotonic() - start
    print(
        f"{label:<26}{cpu_s:6.1f} CPU-s {wall_s:6.1f} s {usage.ru_maxrss / 1e3:6.0f} MB", flush=True
    )


def write_table(path, rows):
    y, x = np.divmod(np.arange(rows), 1000)
    with path.open("w") as file:
        file.write("x_mm,y_mm,z_mm,re,im\n")
        values = np.random.default_rng(0).normal(size=(2, rows))
        np.savetxt(file, np.column_stack([x / 2, y / 2, 0 * x + 50, *values]), "%.9g", ",")


def write_folder(path, files):
    path.mkdir()
    rows = (f"{f:.4f} -15 0 -60.25 12.5 -60.25 12.5 -15 0\n" for f in np.linspace(4, 6, 201))
    text = "# GHz S DB R 50\n" + "".join(rows)
    for y, x in zip(*np.divmod(np.arange(files), 100), strict=True):
        (path / f"x{x}_y{y}.s2p").write_text(text)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, tuned = Path(name), ("--frequency-hz", "5GHz")
        for rows in 100_000, 1_000_000:
            write_table(table := folder / f"{rows}.csv", rows)
            measure(
                f"{rows:,} rows", "import", table, *tuned, "--out", big := folder / f"{rows}.sqlite"
            )
        if "--use" in sys.argv:
            for command in "show", "report", "export":
                measure(command, command, big)
            measure("run --field", "run", "--field", big, "--out", folder / "run.sqlite")
        write_folder(folder / "scan", 10_000)
        measure(
            "10,000 Touchstone files", "import", folder / "scan", "--out", folder / "scan.sqlite"
        )
