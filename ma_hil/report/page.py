"""The parts of a page. It holds no script and fetches nothing, and all text in it is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ma_hil.files.writing import new_file, require_new
from ma_hil.report.picture import Picture, formats_of

_PIXELS_PER_INCH = 138  # so that two columns fill the page
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin-top: 1.8em }
table { border-collapse: collapse } img { max-width: 100% } summary { cursor: pointer }
th, td { text-align: left; vertical-align: top; padding: .25em 1.4em .25em 0;
  border-bottom: 1px solid #ddd; white-space: pre-wrap; overflow-wrap: anywhere }
td { min-width: 5em } th { white-space: nowrap } .notice { background: #fff3cd; padding: .6em 1em }
"""


class Page:
    """Filled from the top, and then written.

    With `figures`, such as "pdf" or "pdf,svg", each figure and its CSV also go to NAME-figures/.
    """

    def __init__(self, path: Path, figures: str | Sequence[str] | None = None) -> None:
        self._path, self._formats = path, formats_of(figures)
        self._folder = path.with_name(f"{path.stem}-figures")
        self._targets = [path, self._folder] if self._formats else [path]
        self._parts: list[str] = []
        for target in self._targets:
            require_new(target)

    def text(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def notice(self, text: str) -> None:
        self._parts.append(f'<p class="notice">{escape(text)}</p>')

    def table(self, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
        """With no header, the first cell of each row is one."""
        self._parts += ["<table><tr>", *(f"<th>{escape(cell)}</th>" for cell in header), "</tr>"]
        for row in rows:
            self._parts.append("<tr>")
            for column, cell in enumerate(row):
                self.text("td" if column or header else "th", str(cell))
            self._parts.append("</tr>")
        self._parts.append("</table>")

    def folded_table(self, title: str, rows: Iterable[Sequence[object]]) -> None:
        self._parts.append(f"<details><summary>{escape(title)}</summary>")
        self.table(rows)
        self._parts.append("</details>")

    def figure(self, name: str, figure: Picture, heading: str = "", prefix: str = "") -> None:
        """Its files are called `prefix` + `name`, so neither may hold a user's text."""
        if heading:
            self.text("h2", heading)
        data = base64.b64encode(figure.png()).decode()
        width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
        self._parts.append(
            f'<img alt="{escape(name)}" src="data:image/png;base64,{data}" width="{width}">'
        )
        if self._formats:
            figure.save(self._folder / f"{prefix}{name}", self._formats)

    def write(self, title: str) -> list[Path]:
        """Returns the page, and the folder of figures if there is one."""
        html = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(title)}</title><style>{_STYLE}</style>\n" + "\n".join(self._parts)
        )
        with new_file(self._path) as file:
            file.write(html.encode(errors="replace"))
        return [target for target in self._targets if target.exists()]
