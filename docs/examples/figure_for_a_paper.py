"""Draw the fading along a line, one journal column wide, as a PDF with its data."""

from pathlib import Path

from ma_hil import load_rig, run_scan

rig = load_rig(Path(__file__).with_name("room.toml"))
line = run_scan(rig, line=[(0, 120), (240, 120)], step="0.05wl")

figure = line.plot("map", width=1, axes="wl")
for ending in "pdf", "csv":  # of an earlier run, since `save` never overwrites
    Path(f"figure_for_a_paper.{ending}").unlink(missing_ok=True)
print(*figure.save("figure_for_a_paper.pdf"))
figure.savefig("figure_for_a_paper.png", dpi=150)
