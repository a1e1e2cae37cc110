"""A sheet is a review in words. It can be shown as plain text, as an HTML file and on the pages."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from urllib.parse import urljoin

from jinja2 import Template

from ..records import wording
from ..records.encoding import Json

_MAIL_WIDTH = 78


@dataclass(frozen=True)
class Item:
    """One entry of a list."""

    text: str
    page: str | None = None  # This is the address of the page that says more, relative to the other pages.


@dataclass(frozen=True)
class ListPart:
    """A list under a heading."""

    title: str
    items: list[Item]

    def to_json(self) -> Json:
        return {
            "title": self.title,
            "items": [item.text for item in self.items],
            "pages": [item.page for item in self.items],
        }

    def as_lines(self) -> Iterator[str]:
        for item in self.items:
            yield from _wrapped(item.text, bullet="  - ")


@dataclass(frozen=True)
class TablePart:
    """A table under a heading."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]

    def to_json(self) -> Json:
        return {"title": self.title, "columns": list(self.columns), "rows": [list(row) for row in self.rows]}

    def as_lines(self) -> Iterator[str]:
        """Yield indented lines, with each column as wide as its widest cell."""
        rows = [self.columns, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
            yield "  " + "  ".join(cells).rstrip()


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The review of one site, or of the whole mesh."""

    title: str
    lead: str
    parts: list[ListPart | TablePart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> Json:
        """Return it as webhooks get it, and as it waits in the outbox."""
        parts = [part.to_json() for part in self.parts]
        return {"title": self.title, "lead": self.lead, "parts": parts, "notes": self.notes}

    def as_lines(self) -> list[str]:
        """Return it as lines of plain text, without its title."""
        lines = _wrapped(self.lead)
        for part in self.parts:
            lines += ["", part.title, *part.as_lines()]
        lines += ["", *_wrapped(" ".join(self.notes))]
        return [wording.printable(line) for line in lines]


def _wrapped(text: str, bullet: str = "") -> list[str]:
    """Break a paragraph into lines that fit a mail, and never within a host's name."""
    return textwrap.wrap(
        text,
        _MAIL_WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def as_html(sheets: Sequence[Json], url: str | None = None) -> str:
    """Return sheets, given as JSON, as one HTML page. It needs no script or other file, so a mail reader shows it too.

    `url` is the address of the same review on the pages. With it, each incident and problem is a link to its own page.
    """
    source = (files(__package__) / "sheet.html").read_text("utf-8")
    template = Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return str(template.render(sheets=sheets, url=url, urljoin=urljoin))
