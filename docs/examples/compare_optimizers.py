"""Compare two optimizers in six simulated rooms, with the same rig time for each search."""

from pathlib import Path

from ma_hil import compare, load_rig

rig = load_rig(Path(__file__).with_name("room.toml"))
trials = compare(rig, ["zo-adamm", "field"], trials=6, time_budget_s=20)

pair = trials.summary()["differences"][0]
print("{first} less {second}: {mean:+.2f} +/- {interval:.2f} bit/s/Hz (95%)".format(**pair))
trials.plot("gain").savefig("compare_optimizers.png", dpi=150)
