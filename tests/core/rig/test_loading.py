import pytest

from ma_hil import InputError, load_rig
from ma_hil.rig.loading import document_of, read_template, rig_from, template_names

TEXT = read_template("simulated")


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rig.toml").write_bytes(text.encode(encoding))
    return load_rig(tmp_path / "rig.toml")


@pytest.mark.parametrize("name", template_names())
def test_a_template_loads_and_survives_being_stored(tmp_path, name):
    rig = load(tmp_path, read_template(name))
    assert document_of(rig_from(document_of(rig))) == document_of(rig)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encoding_and_line_ends_do_not_matter(tmp_path, encoding, newline):
    text = TEXT.replace("Simulated paper", "Salle d'été")
    assert load(tmp_path, text.replace("\n", newline), encoding) == load(tmp_path, text)


@pytest.mark.parametrize("written", ["2.4e9", "2_400_000_000", '"2.4 GHz"', '"2400mhz"', '"2.4e9"'])
def test_a_frequency_may_be_written_in_many_ways(tmp_path, written):
    assert load(tmp_path, TEXT.replace('"5 GHz"', written)).geometry.frequency_hz == 2.4e9


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("min_spacing_mm", "min_spaceing_mm", "geometry: unknown key .*mean 'min_spacing_mm'"),
        ("[motion]", "[motoin]", "Did you mean 'motion'"),
        ("speed_mm_s = 50", "speed_mm_s = -5", "motion.speed_mm_s = -5: must be greater than 0"),
        ("speed_mm_s = 50", "speed_mm_s = nan", "motion.speed_mm_s = nan: .*finite"),
        ("speed_mm_s = 50", "speed_mm_s = true", "speed_mm_s = true"),
        ("users = 1", 'phase_reference = "x"', "'x': must be 'absolute', 'per_capture' or 'none'"),
        ('"5 GHz"', "2.4", "frequency_hz = 2.4: .*1000000"),
        ('"5 GHz"', '"5 GHs"', "write it like 2.4e9"),
        ('"5 GHz"', "5 GHz", "line 6.*\n.*\n.*Hint: units"),
        ('"simulated"', '"simulation"', "Did you mean 'simulated'"),
        ("settle_s = 0.2", "settle_s = 0,2", "decimal point"),
        ("settle_s = 0.2", "park_mm = [[0, 10wl]]", "Hint: units"),
        ("settle_s = 0.2", "port = COM3", "needs quotes"),
        ("settle_s = 0.2", "park_mm = [[0, 0], [1, 0], [50, 0], [90, 0]]", "park_mm: antenna 1"),
        (
            "4\nregion_mm = [-120, 120, -120, 120]",
            "1\nregion_mm = [1, 1, 9, 9]",
            "nothing can move",
        ),
        ("min_spacing_mm = 15", "", "min_spacing_mm is missing"),
        ("min_spacing_mm = 15", "min_spacing_mm = 500", "cannot be 500 mm apart"),
        ("[-120, 120, -120, 120]", "[-120, 120]", "region_mm = .*4 items"),
        ('frequency_hz = "5 GHz"', "", "geometry.frequency_hz is missing"),
    ],
)
def test_an_error_names_key_value_and_what_is_allowed(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=f"(?s)rig.toml.*{message}"):
        load(tmp_path, TEXT.replace(right, wrong, 1))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [('"grbl" ', '"gbrl" ', "Did you mean 'grbl'"), ("2.475 GHz", "24.75 GHz", "no Pluto tunes")],
)
def test_one_mistake_in_a_hardware_rig_gives_one_line(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=f"^.*{message}.*$"):
        load(tmp_path, read_template("grbl-pluto").replace(right, wrong))


def test_a_huge_file_is_refused_unread(tmp_path):
    with pytest.raises(InputError, match="limit of 1 MB"):
        load(tmp_path, TEXT + "#" * 2**20)
