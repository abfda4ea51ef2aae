"""Find the best position in half a minute of rig time."""

from pathlib import Path

from ma_hil import load_rig, optimize

rig = load_rig(Path(__file__).with_name("room.toml"))
result = optimize(rig, "field", time_budget_s=30)

x, y = result.positions_mm[0]
print(f"({x:.0f}, {y:.0f}) mm is {result.gain['power_db']:.1f} dB above the start")
result.campaign.plot().savefig("find_the_best_position.png", dpi=150)
