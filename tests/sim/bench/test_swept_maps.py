import csv

import pytest


def test_a_map_in_motion_meets_its_targets(cli):
    outcome = cli("bench", "--only", "swept-maps", "--draws", 2)
    assert "| in motion, 0.25 wavelength |" in outcome.out
    with open("bench-results/swept-maps.csv") as file:
        at_rest, same_rows, quarter, *_ = csv.DictReader(file)
    assert 995 < float(at_rest["rig time (s)"]) < 1010
    assert float(at_rest["error (dB)"]) == pytest.approx(-30, abs=0.3)  # four standard errors
    assert float(same_rows["times faster"]) > 4 and float(quarter["times faster"]) > 10
    assert float(quarter["worst draw (dB)"]) < -25
