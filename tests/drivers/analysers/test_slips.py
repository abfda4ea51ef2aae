"""What users type, and what they change on the analyser while a campaign is open."""

from contextlib import closing

import pytest

from ma_hil import InputError, open_campaign, resume, run_scan
from ma_hil.api.checking import examine
from ma_hil.errors import Stopped
from ma_hil.rig.loading import rig_from
from ma_hil_drivers.analysers.sweeps import driver_for
from tests.drivers.analysers.bench import BAND, HISLIP, VXI11, desk, panel, side_by_side
from tests.drivers.analysers.trials import staged


def test_a_resume_refuses_other_parameters_and_tells_of_other_settings(tmp_path):
    def stop(seen):
        raise Stopped("enough")

    with staged("pna", parameters=["S21", "S23"]) as (bench, rig, at):
        sweeper, out = bench.analyser.device.sweeper, tmp_path / "scan.sqlite"
        with pytest.raises(Stopped):
            run_scan(rig, step=100, out=out, callback=stop, at_mm=at())
        for names in ["S21", "S43"], ["S23", "S21"]:
            table = bench.document["analyser"] | {"parameters": names}
            with pytest.raises(InputError, match=r"begun with the S-parameters \[\['S21', 'S23"):
                resume(out, rig_from(bench.document | {"analyser": table}), at_mm=at())
            assert len(open_campaign(out)) == 1
        sweeper.power_dbm, sweeper.bandwidth_hz = 0.0, 2e3
        told = [event.text for event in resume(out, at_mm=at()).events]
    assert "analyser.power_dbm has changed from -5.0 to 0.0" in told
    assert "analyser.if_bandwidth_hz has changed from 1000.0 to 2000.0" in told


@side_by_side(
    [("pna", "MAHIL1_S21"), ("znb", "MAHIL1_S21"), ("librevna", "MAHIL1_S21"), ("ena", "1")]
)
def test_a_trace_that_is_redefined_is_set_again(driver, trace):
    with desk(driver) as bench:
        before = panel(bench.device)["traces"]
        with closing(bench.rig().open_analyser()) as analyser:
            bench.device.traces[trace] = "S11"
            taken = bench.measure(analyser)
            assert bench.error(analyser, taken) < 6 and taken.details["retakes"] == 1
        assert panel(bench.device)["traces"] == before


def test_a_band_with_a_slip_of_the_unit_is_told_before_it_is_radiated(caplog):
    with desk("pna", hertz=2.5e9) as bench:
        rig = bench.rig(start_hz="2.4 MHz", stop_hz="2.5 GHz")
        first = next(rig.check_analyser())
        assert first.level == "warning" and "wrong unit" in first.remedy
        assert bench.sweeper.sweeps == 0
        rig.open_analyser().close()
        assert "2.4 MHz to 2.5 GHz is over a decade" in caplog.text
        assert not bench.rig(start_hz="1 GHz", stop_hz="6 GHz").analyser.doubts()


def test_an_error_says_once_whose_it_is():
    with desk("pna", points=4) as bench, pytest.raises(InputError, match="too far") as raised:
        bench.rig().open_analyser()
    assert str(raised.value).count("analyser (") == 1


@pytest.mark.parametrize("ending", ["", "::INSTR"])
def test_a_forgotten_socket_is_refused_before_connecting(ending):
    with desk("pna") as bench, pytest.raises(InputError, match=f"write {bench.virtual.address}"):
        driver_for(bench.rig(address=bench.virtual.address.replace("::SOCKET", ending)).analyser)


@side_by_side([("CHANGE-ME",), (HISLIP,), (VXI11,)])
def test_a_resource_in_lower_case_and_values_with_units(way):
    with desk("pna", address=way) as bench:
        address = f" {bench.virtual.address.lower()} "
        rig = bench.rig(address=address, power_dbm="-10 dBm", sweep_s="250 ms")
        with closing(rig.open_analyser()) as analyser:
            assert (analyser.state.power_dbm, rig.analyser.sweep_s) == (-10, 0.25)


def test_a_litevna_is_advised_only_what_it_has():
    with staged("litevna", scale=1, simulator={"noise_dbm": -52}, averages=4) as (_, rig, _):
        told = " ".join(f"{finding.text} {finding.remedy}" for finding in examine(rig))
    assert "Fewer points would help" in told and "IF bandwidth" not in told


@pytest.mark.parametrize("stages_may", [True, False])
def test_check_gives_one_verdict_on_motion(stages_may):
    with staged("pna", **BAND, sweep_s=100) as (bench, _, _):
        bench.document["stage"][0]["in_motion"] = stages_may
        (verdict,) = [f for f in examine(rig_from(bench.document)) if "motion" in f.subject]
    assert "suggests" not in verdict.text
    assert stages_may or "in_motion = false" in verdict.text
