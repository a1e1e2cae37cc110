"""The pieces of Markdown that both pages need."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2


class Undescribed(Exception):
    """A command, flag or key has no description, so its page cannot be written."""


def code(text: object) -> str:
    return f"`{text}`"


def one_of(choices: Iterable[object]) -> str:
    """Return choices as words, such as "`a`, `b` or `c`"."""
    *others, last = map(code, choices)
    return f"{', '.join(others)} or {last}"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [_line(headings), "|" + "---|" * len(headings)]
    lines += [_line(row) for row in rows]
    return "\n".join(lines)


def _line(cells: Sequence[str]) -> str:
    escaped = [cell.replace("|", "\\|") for cell in cells]
    return f"| {' | '.join(escaped)} |"


def render(template_name: str, **values: object) -> str:
    """Fill in a template of this folder. The templates hold the prose that no code gives."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template_name).render(values).rstrip() + "\n"
