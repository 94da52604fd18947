"""One self-contained HTML file. Everything that goes in is escaped here, and nowhere else."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from dvnfp.files.text import write_text

_LEAST_SCALE = 0.7  # at which a chart's text has 7 points
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 68rem;
       margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.2rem; margin-top: 2.2rem }
p { max-width: 48rem } img { max-width: 100%; height: auto }
.warning { border-left: 4px solid #d55e00; padding-left: .8rem }
.scroll { overflow-x: auto } .picture { display: inline-block; max-width: 100%; vertical-align: top }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: left }
.number { text-align: right } td.number { white-space: nowrap }
"""
# The browser enforces what the page promises: no script, and no request to anywhere.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    def __init__(self, title: str) -> None:
        self._parts = [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>",
        ]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
        """Add a table. The columns after the first `text_columns` hold numbers."""

        def line(tag: str, cells: Sequence[str]) -> str:
            openings = [tag] * text_columns + [f'{tag} class="number"'] * (len(cells) - text_columns)
            return (
                "<tr>"
                + "".join(f"<{o}>{escape(c)}</{tag}>" for o, c in zip(openings, cells, strict=True))
                + "</tr>"
            )

        lines = ([line("th", headers)] if any(headers) else []) + [line("td", row) for row in rows]
        self._parts += ['<div class="scroll"><table>', *lines, "</table></div>"]

    def image(self, svg: str, description: str) -> None:
        """Add an SVG. Small ones stand side by side, and a wide one scrolls before it gets too small."""
        data, width = base64.b64encode(svg.encode()).decode(), re.search(r'width="([\d.]+)pt"', svg)
        least = f"min-width: {_LEAST_SCALE * float(width[1]):.0f}pt" if width else ""
        self._parts.append(
            f'<div class="scroll picture"><img alt="{escape(description)}" style="{least}" '
            f'src="data:image/svg+xml;base64,{data}"></div>'
        )

    def write(self, path: Path) -> None:
        write_text(path, "\n".join(self._parts) + "\n</html>\n")
