"""Find the paths that make up a room's field."""

from pathlib import Path

from ma_hil import analyze, load_rig, run_scan

rig = load_rig(Path(__file__).with_name("room.toml"))
found = analyze(run_scan(rig, step="0.25wl"))

for path in found.users[0].paths[:3]:
    print(f"u = {path.u:+.2f}, v = {path.v:+.2f}: {path.power_db:.1f} dBm")
found.plot("spectrum").savefig("find_the_paths.png", dpi=150)
