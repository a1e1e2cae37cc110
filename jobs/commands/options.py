"""Options that several commands share. Nothing heavy is imported here, so that --help is quick."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Command = Callable[..., None]
loader: ContextVar[Callable[[], Any]] = ContextVar("loader")  # reads the running command's settings anew
_SETTINGS, _INPUT = "Settings", "Reading files"


def _text(flag: str, meaning: str, metavar: str, panel: str, many: bool = False) -> Any:
    option = Option(flag, help=meaning, metavar=metavar, rich_help_panel=panel, show_default=False)
    return Annotated[list[str] | None, option] if many else Annotated[str | None, option]


_COMMON = {
    "config": Annotated[Path | None, Option("--config", "-c", help="A YAML settings file.", rich_help_panel=_SETTINGS)],
    "preset": _text(
        "--preset", "default; prompt for five-minute ticks; paper for the papers' rules alone.", "NAME", _SETTINGS
    ),
    "assignments": _text("--set", "One setting, such as sensitivity=2. Repeatable.", "KEY=VALUE", _SETTINGS, True),
    "detectors": _text("--detectors", "The detectors to use, such as adaboost,dta.", "A,B", _SETTINGS),
}
_FOR_FILES = {
    "columns": _text("--column", "Name a column, such as delay='OWD'. Repeatable.", "ROLE=NAME", _INPUT, True),
    "units": _text("--unit", "Such as packet_loss=percent or delay=s. Repeatable.", "METRIC=UNIT", _INPUT, True),
    "missing": _text("--missing", "A marker of a missing value, such as -999. Repeatable.", "TEXT", _INPUT, True),
    "metric": _text("--metric", "What a table with a column per link measures.", "NAME", _INPUT),
    "timezone": _text("--timezone", "The zone of times without an offset; UTC by default.", "ZONE", _INPUT),
    "date_order": _text("--date-order", "How to read 01/02/2024.", "dmy|mdy", _INPUT),
    "time_format": _text("--time-format", "A strptime pattern for unusual times.", "PATTERN", _INPUT),
    "decimal": _text("--decimal", "The decimal mark.", ".|,", _INPUT),
    "ends": _text("--ends", "Take a link's ends from its path, such as '{src}-{dest}'.", "PATTERN", _INPUT),
    "encoding": _text("--encoding", "A legacy code page, such as cp1252.", "NAME", _INPUT),
}


def _as_assignments(given: dict[str, Any]) -> Iterator[str]:
    import json

    for name, value in given.items():
        if value and name in ("columns", "units"):
            pairs = {key.strip(): text for key, _, text in (each.partition("=") for each in value)}
            yield f"input.{name}={json.dumps(pairs, ensure_ascii=False)}"
        elif value and name in _FOR_FILES:
            yield f"input.{name}={json.dumps(value, ensure_ascii=False) if name == 'missing' else value}"
    if given["detectors"] is not None:
        from ...models import DETECTORS

        names = [name.strip() for name in given["detectors"].split(",") if name.strip()]
        reads = dict.fromkeys(names, "series")
        for name in names:
            with suppress(KeyError, ValueError):  # the settings say what is wrong with it
                reads[name] = DETECTORS[name].reads
        yield f"detectors={json.dumps([name for name in names if reads[name] != 'host'])}"
        yield f"host_view.detectors={json.dumps([name for name in names if reads[name] != 'series'])}"


def with_settings(reads_files: bool = False, of_the_service: bool = False) -> Callable[[Command], Command]:
    """Replace a command's first parameter, `settings`, by the options that build it.

    With `of_the_service`, those that the service judges by come before the file's, unless a preset or files are given.
    """
    shared = _COMMON | (_FOR_FILES if reads_files else {})

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            from ...conf import load_settings
            from .compiling import watching_compilation

            given = {name: arguments.pop(name) for name in shared}
            overrides = [*_as_assignments(given), *(given["assignments"] or [])]
            loader.set(functools.partial(load_settings, given["config"], given["preset"], overrides))
            settings = loader.get()()
            if of_the_service and not (given["preset"] or arguments.get("data") or arguments.get("files")):
                from ..service.liveness import services_assignments

                settings = load_settings(given["config"], None, [*services_assignments(settings), *overrides])
            with watching_compilation(settings):
                command(settings, **arguments)

        own = list(inspect.signature(command).parameters.values())[1:]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in shared.items()
        ]
        wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return wrapper

    return decorate
