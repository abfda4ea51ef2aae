"""Map a room, without stopping for each measurement."""

from pathlib import Path

from ma_hil import load_rig, run_scan

rig = load_rig(Path(__file__).with_name("room.toml"))
at_rest = run_scan(rig, step="0.1wl", dry_run=True)
room = run_scan(rig, step="0.25wl", in_motion=True)

level = room.to_xarray(grid=True)["power_db"]
print(f"{room.duration_s:.0f} s of rig time, against {at_rest.duration_s:.0f} s with stops")
print(f"levels from {level.min():.1f} to {level.max():.1f} {level.units}")
room.plot().savefig("map_a_room.png", dpi=150)
