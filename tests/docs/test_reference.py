import re
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import ma_hil
from ma_hil.rig.table import Table
from tests.docs import reference

ROOT = Path(__file__).parents[2]
PAGES = sorted(
    [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("firmware_configs/**/*.md")]
)


def test_the_reference_is_what_the_models_say():
    assert reference.PAGE.read_text() == reference.page(), "python -m tests.docs.reference"


def test_the_reference_leaves_out_no_key():
    for kind in "backends", "stages", "radios", "optimizers":
        for point in entry_points(group=f"ma_hil.{kind}"):
            point.load()
    tables, text = [Table], reference.PAGE.read_text()
    for table in tables:
        tables += [t for t in table.__subclasses__() if t.__module__.startswith("ma_hil")]
        for key in table.model_fields:
            assert f"`{key}`" in text or f"[{key}]" in text, f"{table.__name__}.{key}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(([^)#]*)", (ROOT / "README.md").read_text())
    assert set(ROOT.glob("docs/**/*.md")) - {ROOT / file for file in linked} == set()


def test_troubleshooting_quotes_messages_that_exist():
    files = (*ROOT.glob("ma_hil/**/*.py"), *ROOT.glob("sim_backends/**/*.py"))
    source = re.sub(r'"\s*\n\s*f?"', "", "".join(file.read_text() for file in files))
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE
    )
    assert [quote for quote in re.findall("`(.*?)`", "".join(rows)) if quote not in source] == []


def test_the_manual_lists_every_public_name():
    listed = (ROOT / "docs/python.md").read_text().partition("| `ma_hil` |")[2].partition("|")[0]
    assert sorted(re.findall("`(.*?)`", listed)) == dir(ma_hil)
