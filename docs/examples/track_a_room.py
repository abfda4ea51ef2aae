"""Follow the best positions of four antennas, in a room that changes twice."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ma_hil import load_rig, track

tracked = track(load_rig(Path(__file__).with_name("changing_room.toml")), duration_s=240)
campaign = tracked.campaign

print(f"{campaign.summary()['mean_rate']:.1f} bit/s/Hz on average")
print("changes at", ", ".join(f"{change['rig_time_s']:.0f} s" for change in tracked.changes))

# A campaign's columns are arrays, for plots of your own.
figure = Figure(figsize=(7, 2.5), layout="constrained")
axes = figure.add_subplot(xlabel="rig time (s)", ylabel="total power (dBm)")
axes.plot(campaign.rig_time_s, 10 * np.log10(campaign.power.sum(axis=(1, 2))), linewidth=0.8)
for change in tracked.changes:
    axes.axvline(change["rig_time_s"], color="black", linestyle=":")
figure.savefig("track_a_room.png", dpi=150)
