import signal

from ma_hil.rig.loading import read_template
from tests.conftest import wait_for
from tests.drivers.stages.bench import TWO_REGIONS, StageBench, rig_file, two_stages
from tests.drivers.stages.trials import KEEP_OUT


def test_it_homes_every_stage_and_prints_where_they_are(cli, tmp_path):
    with StageBench(*two_stages(), geometry=TWO_REGIONS) as bench:
        homes = cli("home", rig_file(tmp_path, bench), "--json").json["positions_mm"]
        assert homes == bench.truth().round(6).tolist() == [[0, 0], [220, 100]]


def test_the_operators_word_lets_it_check_the_way_past_a_keep_out(cli, tmp_path):
    with StageBench(geometry=KEEP_OUT, park_mm=[[100, 20]]) as bench:
        refused = cli("home", rig := rig_file(tmp_path, bench))
        assert refused.code == 1 and "keep-out" in refused.err and not bench.moved()
        assert cli("home", rig, "--at", "100,20").out == "antenna 1 at (198, 198) mm\n"


def test_rigs_with_nothing_to_home_are_told_so(cli, tmp_path):
    with StageBench({"homing": "manual"}) as bench:
        outcome = cli("home", rig_file(tmp_path, bench))
        assert outcome.code == 2 and "--at" in outcome.err and not bench.sent()
    for template, words in ("simulated", "no stages"), ("two-stages", "set `port`"):
        (tmp_path / "rig.toml").write_text(read_template(template))
        outcome = cli("home", "rig.toml")
        assert outcome.code == 2 and words in outcome.err


def test_sigterm_during_homing_stops_the_board(spawn, tmp_path):
    with StageBench(scale=1) as bench:
        bench.device.settings[25] = 120
        process = spawn("home", rig_file(tmp_path, bench))
        wait_for(bench.moved)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130 and "Traceback" not in process.stderr.read()
        assert bench.at_rest() and bench.device.state == "Alarm"
