"""The options that make up a command's settings, and the decorator that adds them to a command."""

import functools
import inspect
import json
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from ...conf import Settings
    from ...models.base import Reads

Command = Callable[..., None]

# This function reads the running command's settings anew. The service calls it to reload them.
settings_loader: ContextVar[Callable[[], "Settings"]] = ContextVar("settings_loader")

_settings_option = functools.partial(Option, rich_help_panel="Settings", show_default=False)
_file_option = functools.partial(Option, rich_help_panel="Reading files", show_default=False)


@dataclass(frozen=True, kw_only=True)
class SettingsOptions:
    """The options that every command has."""

    config: Annotated[Path | None, Option("--config", "-c", help="A YAML settings file.", rich_help_panel="Settings")]
    preset: Annotated[
        str | None,
        _settings_option(
            "--preset", metavar="NAME", help="default; prompt for five-minute ticks; paper for the papers' rules alone."
        ),
    ]
    assignments: Annotated[
        list[str] | None,
        _settings_option("--set", metavar="KEY=VALUE", help="One setting, such as sensitivity=2. Repeatable."),
    ]
    detectors: Annotated[
        str | None, _settings_option("--detectors", metavar="A,B", help="The detectors to use, such as adaboost,dta.")
    ]

    def as_assignments(self) -> list[str]:
        """Return `--detectors` and `--set` as KEY=VALUE texts. `--set` comes last, so that it wins."""
        assignments = []
        if self.detectors is not None:
            assignments += _detector_assignments(self.detectors)
        assignments += self.assignments or []
        return assignments


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The options of the commands that read files. Each sets the setting of the same name under `input`."""

    columns: Annotated[
        list[str] | None,
        _file_option("--column", metavar="ROLE=NAME", help="Name a column, such as delay='OWD'. Repeatable."),
    ]
    units: Annotated[
        list[str] | None,
        _file_option("--unit", metavar="METRIC=UNIT", help="Such as packet_loss=percent or delay=s. Repeatable."),
    ]
    missing: Annotated[
        list[str] | None,
        _file_option("--missing", metavar="TEXT", help="A marker of a missing value, such as -999. Repeatable."),
    ]
    metric: Annotated[
        str | None, _file_option("--metric", metavar="NAME", help="What a table with a column per link measures.")
    ]
    timezone: Annotated[
        str | None,
        _file_option("--timezone", metavar="ZONE", help="The zone of times without an offset; UTC by default."),
    ]
    date_order: Annotated[str | None, _file_option("--date-order", metavar="dmy|mdy", help="How to read 01/02/2024.")]
    time_format: Annotated[
        str | None, _file_option("--time-format", metavar="PATTERN", help="A strptime pattern for unusual times.")
    ]
    decimal: Annotated[str | None, _file_option("--decimal", metavar=".|,", help="The decimal mark.")]
    ends: Annotated[
        str | None,
        _file_option("--ends", metavar="PATTERN", help="Take a link's ends from its path, such as '{src}-{dest}'."),
    ]
    encoding: Annotated[
        str | None, _file_option("--encoding", metavar="NAME", help="A legacy code page, such as cp1252.")
    ]

    def as_assignments(self) -> list[str]:
        """Return the options that were given as KEY=VALUE texts, such as `input.timezone=CET`."""
        texts = {
            "columns": self.columns and _pairs_as_json(self.columns),
            "units": self.units and _pairs_as_json(self.units),
            "missing": self.missing and json.dumps(self.missing, ensure_ascii=False),
            "metric": self.metric,
            "timezone": self.timezone,
            "date_order": self.date_order,
            "time_format": self.time_format,
            "decimal": self.decimal,
            "ends": self.ends,
            "encoding": self.encoding,
        }
        return [f"input.{name}={text}" for name, text in texts.items() if text]


def _pairs_as_json(pairs: Sequence[str]) -> str:
    """Return texts such as `delay=OWD` as one JSON object, such as `{"delay": "OWD"}`."""
    mapping = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        mapping[key.strip()] = value
    return json.dumps(mapping, ensure_ascii=False)


def _detector_assignments(names_with_commas: str) -> list[str]:
    """Return the two settings that `--detectors` stands for: the detectors for links, and those for host views."""
    names = [name.strip() for name in names_with_commas.split(",") if name.strip()]
    reads = {name: _what_detector_reads(name) for name in names}
    for_links = [name for name in names if reads[name] != "host"]
    for_host_views = [name for name in names if reads[name] != "series"]
    return [f"detectors={json.dumps(for_links)}", f"host_view.detectors={json.dumps(for_host_views)}"]


def _what_detector_reads(name: str) -> "Reads":
    """Return a detector's kind of input. An unknown or broken one passes here, and the settings then refuse it."""
    from ...models import DETECTORS

    try:
        return DETECTORS[name].reads
    except (KeyError, ValueError):
        return "series"


def with_settings(*, reads_files: bool = False, judges_as_service: bool = False) -> Callable[[Command], Command]:
    """Return a decorator that replaces a command's first parameter, `settings`, by the options that build it.

    With `reads_files`, the command also gets the `FileOptions`. With `judges_as_service`, the settings that the
    service judged its last tick by override the settings file, unless a preset or files of measurements are given.
    """
    option_groups = [SettingsOptions, FileOptions] if reads_files else [SettingsOptions]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run_with_settings(**arguments: Any) -> None:
            from ..commands.compiling import watching_compilation

            options = SettingsOptions(**_pop_fields(arguments, SettingsOptions))
            assignments = options.as_assignments()
            if reads_files:
                file_options = FileOptions(**_pop_fields(arguments, FileOptions))
                assignments = file_options.as_assignments() + assignments

            settings = _load(options, assignments)
            has_measurements = arguments.get("data") or arguments.get("files")
            if judges_as_service and not options.preset and not has_measurements:
                settings = _load_as_service(settings, options.config, assignments)
            with watching_compilation(settings):
                command(settings, **arguments)

        _declare_parameters(run_with_settings, _parameters_with_options(command, option_groups))
        return run_with_settings

    return decorate


def _pop_fields(arguments: dict[str, Any], option_group: type) -> dict[str, Any]:
    """Remove the arguments that are fields of this dataclass, and return them."""
    return {field.name: arguments.pop(field.name) for field in fields(option_group)}


def _load(options: SettingsOptions, assignments: list[str]) -> "Settings":
    """Load the settings, and leave the way to load them again in `settings_loader`."""
    from ...conf import load_settings

    load = functools.partial(load_settings, options.config, options.preset, assignments)
    settings_loader.set(load)
    return load()


def _load_as_service(settings: "Settings", config: Path | None, assignments: list[str]) -> "Settings":
    """Load the settings again, with those of the service's last tick over the file's and under the command line's."""
    from ...conf import load_settings
    from ..service.liveness import services_assignments

    return load_settings(config, None, [*services_assignments(settings), *assignments])


def _parameters_with_options(command: Command, option_groups: Sequence[type]) -> list[inspect.Parameter]:
    """Return the command's parameters without `settings`, and then an optional one for each field of the groups."""
    _settings, *parameters = inspect.signature(command).parameters.values()
    for group in option_groups:
        for field in fields(group):
            option = inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
            parameters.append(option)
    return parameters


def _declare_parameters(function: Command, parameters: Sequence[inspect.Parameter]) -> None:
    """Make a function seem to have these parameters. Typer reads them to make its flags."""
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
