"""Install the example plug-in and the project's own wheel, as users would."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import tomli_w

from ma_hil import load_rig
from ma_hil.files.units import at_option
from ma_hil_sim.virtual.bench import VirtualBench

ROOT = Path(__file__).parents[2]
TONE = """import sys, numpy as np
center, rate, count = map(float, sys.argv[1:])
noise = np.random.default_rng().normal(0, 1e-3, (int(count), 2)) @ [1, 1j]
tone = 0.1 * np.exp(2j * np.pi * (2.475e9 - center) / rate * np.arange(count))
sys.stdout.buffer.write((tone + noise).astype("c8").tobytes())"""


def pip(*arguments):
    offline = "--quiet", "--no-deps", "--no-index", "--no-build-isolation"
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *offline], check=True)


def test_the_example_plug_in_runs_a_rig(cli, spawn, tmp_path):
    pip("install", ROOT / "docs/example-plugin", "--target", tmp_path / "site")
    cli("init", "grbl-pluto")
    Path("rig.toml").write_text(Path("rig.toml").read_text().replace('"switches"', '"manual"'))
    with VirtualBench(load_rig("rig.toml"), time_scale=100) as bench:
        bench.document["stage"][0]["driver"] = "braked-grbl"
        bench.document["radio"] = [{"driver": "command", "command": [sys.executable, "-c", TONE]}]
        Path("mine.toml").write_text(tomli_w.dumps(bench.document))
        at = at_option(bench.stages.positions_mm()).replace('"', "").split()
        job = "run mine.toml --optimizer compass --option step_mm=5 --budget 3 --verify 1 --json"
        process = spawn(*job.split(), *at, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
        output, errors = process.communicate(timeout=120)
        assert process.returncode == 0, errors
        summary = json.loads(output)
        assert bench.stages.positions_mm()[0] == pytest.approx(summary["positions_mm"][0], abs=0.02)
    assert summary["gain"]["final"]["power_db"] == pytest.approx(-20, abs=0.1)


def test_the_wheel_holds_the_three_packages_and_their_data(tmp_path):
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
    assert {n.split("/")[0] for n in names if "dist-info" not in n} == {
        "ma_hil",
        "ma_hil_drivers",
        "ma_hil_sim",
    }
    assert names >= {
        "ma_hil/rig/templates/simulated.toml",
        "ma_hil/watch/page.js",
        "ma_hil_drivers/firmware_configs/grbl/switches.txt",
    }
