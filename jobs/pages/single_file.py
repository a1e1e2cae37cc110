"""Writes a page as one HTML file with its data, styles and scripts inside, which works offline."""

import base64
import gzip
from pathlib import Path

import orjson

from .rendering import report_environment
from .static_files import embedded_modules, static_files

_PACKING_LEVEL = 6  # A higher one takes twice as long, and saves next to nothing.


def write_single_file(path: Path, template: str, *, entry: str, details: dict[str, str], report: object) -> None:
    """Fill a template that extends `single_file.html` with the report, and write it.

    `entry` is the page's script. `details` has the HTML that unfolds under each row, by the id that its opener gives.
    """
    page = report_environment().get_template(template)
    text = page.render(
        report=report, details=_packed(details), files=static_files(), entry=entry, modules=embedded_modules(entry)
    )
    path.write_text(text, "utf-8")


def _packed(texts: dict[str, str]) -> str:
    """Return the texts as JSON, gzipped and in base64. They hold the plots' samples, which are most of a report."""
    document = orjson.dumps(texts)
    return base64.b64encode(gzip.compress(document, _PACKING_LEVEL, mtime=0)).decode()
