"""Nothing is guessed in silence: in maps, position lists or path tables."""

import numpy as np
import pytest
import tomli_w

from ma_hil import InputError, run_scan
from ma_hil.rig.loading import rig_from
from tests.sources import DOA, ROWS, assert_field, read, table

GEOMETRY = {"frequency_hz": 5e9, "region_mm": [0, 120, 0, 120]}


def twice(name, one, other, second="-9"):
    first = table(f"x_mm,y_mm,{name},power_db", "{x},{y},{v},{db}", v=one)
    return first + table("", "{x},{y},{v}," + second, v=other)


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("z", 50, 65),
        ("pol", "V", "H"),
        ("rx", 1, 2),
        ("antenna", 1, 2),
        ("channel", 36, 40),
        ("Kanal", 5180, 5200),
        ("sweep", 2400, 2450),
        ("attenuation_db", 0, 10),
        ("angle_deg", 0, 90),
        ("door", "open", "shut"),
    ],
)
def test_a_column_that_splits_repeats_is_never_averaged_over(saved, name, one, other):
    path = saved(twice(name, one, other))
    with pytest.raises(InputError, match=f"{name} = {one} and {other}.*--where {name}={one}"):
        read(path)
    assert_field(read(path, where={name: one}), phased=False)
    assert len(read(path, columns=f"user={name}").users) == 2
    assert len(read(path, average=name).users["1"][0]) == 12


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("repeat", 1, 2),
        ("pass", "up", "down"),
        ("time", 0, 60),
        ("pol", "V", "V"),
        ("z_mm", 5, 5.0),
    ],
)
def test_true_repeats_are_averaged(saved, name, one, other):
    assert_field(read(saved(twice(name, one, other, "{db}"))), phased=False)


def test_readings_beside_repeats_split_nothing_and_are_named(saved, caplog):
    rng = np.random.default_rng(0)
    lines = [
        f"{x},{y},{db},{rng.normal(50, 0.01)},{rng.normal():.4f},{rng.integers(-70, -60)}"
        for x, y, db, *_ in ROWS * 3
    ]
    text = "\n".join(["x_mm,y_mm,power_db,z_mm,gyro,other_level_db", *lines])
    assert_field(read(saved(text)), phased=False)
    assert "not used: 'z_mm', 'gyro', 'other_level_db'" in caplog.text


def test_readings_of_other_access_points_split_nothing(saved):
    path = saved(twice("AP_2", -70, -71, "{db}").replace("power_db", "AP_1"))
    assert_field(read(path, columns="power_db=AP_1"), phased=False)
    assert_field(read(saved(twice("2e:20", -70, -71, "{db}")), average="*"), phased=False)


def test_groups_are_found_where_positions_and_heights_were_measured(saved):
    wobble = np.random.default_rng(0).normal(0, 0.02, (2, 12, 3))
    rows = [
        (x + dx, y + dy, z + dz, "VH"[n])
        for n, z in enumerate((50, 65))
        for (x, y, *_), (dx, dy, dz) in zip(ROWS, wobble[n], strict=True)
    ]
    with pytest.raises(InputError, match="pol = V and H"):
        read(saved("x_mm,y_mm,pol,p_db\n" + "".join(f"{x},{y},{p},0\n" for x, y, _, p in rows)))
    path = saved("x_mm,y_mm,z_mm,p_db\n" + "".join(f"{x},{y},{z},0\n" for x, y, z, _ in rows))
    with pytest.raises(InputError, match="--where 'z<57"):
        read(path)
    assert len(read(path, where="z<57").users["1"][0]) == 12


def test_blocks_under_comments_are_not_averaged(saved):
    block = table("", "{x},{y},{db}")
    with pytest.raises(InputError, match="section = 1 and 2"):
        read(saved(f"x_mm,y_mm,power_db\n# height 5\n{block}# height 9\n{block}"))
    assert_field(read(saved(f"x_mm,y_mm,power_db\n# pass 1\n{block}# pass 2\n{block}")), False)


@pytest.mark.parametrize("wanted", ["z=0.05", "z=50", "z=5cm", "Z_M=0.050", "3=0.05", "z!=65"])
def test_a_height_is_picked_in_the_files_unit_or_in_ours(saved, wanted):
    assert_field(read(saved(twice("z_m", 0.05, 0.065)), where=wanted), phased=False)


def test_a_user_spelt_two_ways_is_one_unless_both_were_measured(saved, caplog):
    text = table("x_mm,y_mm,user,power_db", "{x},{y},Window,{db}")
    assert_field(samples := read(saved(text.replace("Window", "window", 1))), phased=False)
    assert list(samples.users) == ["Window"] and "taken as one user" in caplog.text
    assert list(read(saved(text + text.lower())).users) == ["Window", "window"]
    read(saved(text.replace("Window", "Windwo", 1)))
    assert "'Windwo' has only 1 row(s); is it 'Window'?" in caplog.text


def test_users_are_in_the_files_order_though_one_lacks_its_first_value(saved):
    path = saved("x_mm,y_mm,user,p_db\n0,0,a,\n0,0,b,1\n1,0,a,2\n1,0,b,3")
    assert list(read(path).users) == ["a", "b"]


def test_a_frequency_is_taken_from_a_sweep_only_if_it_is_near(saved, caplog):
    path = saved(twice("freq", 5e9, 5.1e9))
    assert read(path, 5.01e9).frequency_hz == 5e9 and "nearest frequency" in caplog.text
    for hertz in None, 4.99e9:
        with pytest.raises(InputError, match=r"5 GHz, 5\.1 GHz; give one"):
            read(path, hertz)


def planned(path, **options):
    rig = rig_from({"geometry": GEOMETRY})
    return run_scan(rig, positions=path, **options).commanded_mm[:, 0].tolist()


@pytest.mark.parametrize("last", ["Total,180,120", ",180,120", "Mean:,15,10"])
def test_a_row_of_totals_is_no_position(saved, caplog, last):
    path = saved(table("label,x_mm,y_mm", "P{n},{x},{y}") + last)
    assert planned(path) == [list(row[:2]) for row in ROWS]
    assert "line 14 is a row of totals" in caplog.text


def test_a_sum_by_chance_is_no_total(saved):
    assert len(planned(saved("x_mm,y_mm\n0,0\n10,0\n20,0\n30,0\n60,0"))) == 5
    assert len(planned(saved("x_mm,y_mm\n0,0\n10,0\n0,10\n10,10"))) == 4


def test_a_list_with_heights_is_refused(saved):
    path = saved(twice("z_mm", 0, 25))
    with pytest.raises(InputError, match=r"rig that has no z.*z = 0 and 25 mm.*--where z=0"):
        planned(path)
    assert len(planned(path, where="z=25")) == 12


def test_a_list_with_no_header_takes_the_options(saved, cli):
    path = saved(table("# arm frame", "{xm},{ym},0.04,0"))
    path.with_name("rig.toml").write_text(tomli_w.dumps({"geometry": GEOMETRY}))
    scan = "scan", "rig.toml", "--positions", path
    assert "--columns x=COLUMN,y=COLUMN" in cli(*scan, "--dry-run").err
    options = "--columns", "x=1", "--columns", "y=2", "--units", "m", "--dry-run", "--json"
    assert cli(*scan, *options).json["measurements"] == 12
    assert "go with a file" in cli("scan", "--step", "5", *options).err


def waves(path, **keys):
    simulator = {"paths_file": str(path), "transmit_power_dbm": 20} | keys
    return rig_from({"geometry": GEOMETRY, "simulator": simulator}).open().channel


def test_a_bare_theta_is_refused_unless_it_goes_below_the_horizon(saved):
    up = np.sin(np.radians([[10, -15]]))
    below = "theta_deg,phi_deg,re,im\n10,0,1,0\n-15,30,1,0"
    assert waves(saved(below)).along_y == pytest.approx(up)
    path = saved(below.replace("10,", "80,").replace("-15,", "105,"))
    with pytest.raises(
        InputError, match=r'zenith or from the horizon.*columns = "zenith=theta_deg"'
    ):
        waves(path)
    assert waves(path, columns="zenith=theta_deg").along_y == pytest.approx(up)


@pytest.mark.parametrize("name", ["rx", "spot"])
def test_the_paths_of_two_receivers_are_not_summed(saved, name):
    rows = (f"{rx},{path},0,{path},{rx},0\n" for rx in (1, 2) for path in (1, 2, 3))
    path = saved(f"{name},path,elevation_deg,azimuth_deg,re,im\n" + "".join(rows))
    with pytest.raises(InputError, match=f'{name} = 1 and 2.*where = "{name}=1"'):
        waves(path)
    assert waves(path, where={name: 2}).gain.tolist() == [[20, 20, 20]]


def test_insite_arrivals_have_received_powers_and_say_that_they_lack_phases(saved, caplog):
    found = waves(saved(DOA))
    assert 20 * np.log10(abs(found.gain[0])) == pytest.approx([-70, -73, -76])
    assert found.along_y[0] == pytest.approx(np.sin(np.radians([0, 10, -10])))
    assert "InSite file has no phases" in caplog.text
    assert "3 paths, the strongest at azimuth 0, elevation 0, with -70 dBm" in caplog.text
    with pytest.raises(InputError, match="cut short"):
        waves(saved(DOA.replace("1 3\n", "1 4\n")))


def test_insite_paths_keep_their_phases_and_delays(saved):
    text = (
        "# Receiver Set: desk\n1\n1 1\n-70 1e-8 0\n1 0 -60 90 2e-8 60 0 1 2\nTx-Rx\n0 0 1\n1 1 1\n"
    )
    found = waves(saved(text))
    assert (found.gain, found.along_y, found.delay_s) == pytest.approx((1e-3j, 0.5, 2e-8))
