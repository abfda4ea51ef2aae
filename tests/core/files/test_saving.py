"""However a text file is saved it reads the same, and however it is damaged it gets a message."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import fuzzing
from tests.sources import TEXTS, assert_field, read

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def in_europe(text):
    """Semicolons for commas between cells, and decimal commas."""
    return re.sub(r"(?<=\d)\.(?=\d)", ",", re.sub(r",(?!1\))", ";", text))


@settings(max_examples=150)
@given(
    form=st.sampled_from(list(TEXTS)),
    encoding=st.sampled_from(ENCODINGS),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \n"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "\n\n", "Scan of the lab\n", "# by Zoë, room 2.14\n\n"]),
    numbers=st.sampled_from([str, in_europe]),
    tabs=st.booleans(),
)
def test_the_way_of_saving_changes_nothing(
    tmp_path, form, encoding, newline, case, title, numbers, tabs
):
    text, phased, options = TEXTS[form]
    text = case(numbers(text).replace("\xb5", "u"))
    if tabs:
        text = re.sub(r"(?<=\d) +(?=[-\d])|;", "\t", text)
    (tmp_path / "a.txt").write_bytes((title + text).replace("\n", newline).encode(encoding))
    assert_field(read(tmp_path / "a.txt", **options), phased)


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_gets_a_message(tmp_path, seed):
    outcomes = [outcome for _, outcome in fuzzing.trials(tmp_path, seed, 100, binary=False)]
    assert set(outcomes) == {"read", "refused"}
