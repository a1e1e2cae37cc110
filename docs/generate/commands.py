"""Makes the reference of commands from the command line's own flags and help texts."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import get_args

from typer.core import TyperArgument, TyperCommand, TyperOption
from typer.main import get_command

from meshsift.jobs.cli.app import COMMANDS_BY_JOB, app

from .markdown import Undescribed, code, render, table

Parameter = TyperArgument | TyperOption
SETTINGS_PANEL = "Settings"
FILES_PANEL = "Reading files"


@dataclass(frozen=True)
class CommandEntry:
    """What the page says of one command."""

    name: str
    usage: str
    description: str
    table: str  # It is empty if the command has only the shared options.
    reads_files: bool


def commands_page() -> str:
    commands = get_command(app).commands
    entries_by_job = {job: [entry_of(commands[name]) for name in names] for job, names in COMMANDS_BY_JOB.items()}
    with_all_shared_options = commands["detect"]
    return render(
        "commands.md.jinja",
        entries_by_job=entries_by_job,
        settings_options=_table_of(_in_panel(with_all_shared_options, SETTINGS_PANEL)),
        file_options=_table_of(_in_panel(with_all_shared_options, FILES_PANEL)),
    )


def entry_of(command: TyperCommand) -> CommandEntry:
    if not command.help:
        raise Undescribed(f"the command {command.name} has no docstring")
    parameters = _in_panel(command, None)
    return CommandEntry(
        name=command.name,
        usage=_usage(command),
        description=command.help,
        table=_table_of(parameters) if parameters else "",
        reads_files=bool(_in_panel(command, FILES_PANEL)),
    )


def _in_panel(command: TyperCommand, panel: str | None) -> list[Parameter]:
    """Return the parameters that `--help` shows under this heading. A command's own have none."""
    return [parameter for parameter in command.params if parameter.rich_help_panel == panel]


def _usage(command: TyperCommand) -> str:
    """Return the command with its arguments and required options, such as `meshsift explain SRC [DEST]`."""
    words = ["meshsift", command.name]
    for parameter in command.params:
        if parameter.required:
            words.append(_spelling(parameter))
        elif isinstance(parameter, TyperArgument):
            words.append(f"[{_spelling(parameter)}]")
    return " ".join(words)


def _table_of(parameters: list[Parameter]) -> str:
    rows = []
    for parameter in parameters:
        if not parameter.help:
            raise Undescribed(f"{_spelling(parameter)} has no help text")
        rows.append((code(_spelling(parameter)), _default(parameter), parameter.help + _range(parameter)))
    return table(("Option", "Default", "Meaning"), rows)


def _spelling(parameter: Parameter) -> str:
    """Return a parameter as it is typed, such as `FILES...`, `--json` or `--output, -o PATH`."""
    if isinstance(parameter, TyperArgument):
        placeholder = parameter.metavar or _choices(parameter) or parameter.name.upper()
        return placeholder if parameter.nargs == 1 else f"{placeholder}..."
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    return f"{names} {parameter.metavar or _choices(parameter) or _placeholder(parameter)}"


def _types_in(annotation: object) -> list[object]:
    """Return the plain types that an annotation is made of, such as Path for `list[Path]`."""
    arguments = get_args(annotation)
    if not arguments:
        return [annotation]
    return [plain for argument in arguments for plain in _types_in(argument)]


def _choices(parameter: Parameter) -> str | None:
    for plain in _types_in(parameter.type_descriptor.annotation):
        if isinstance(plain, type) and issubclass(plain, Enum):
            return "|".join(member.value for member in plain)
    return None


def _placeholder(option: TyperOption) -> str:
    types = _types_in(option.type_descriptor.annotation)
    if Path in types:
        return "PATH"
    return "TEXT" if str in types else "NUMBER"


def _default(parameter: Parameter) -> str:
    if parameter.required:
        return "required"
    if parameter.default is True:
        return code(parameter.opts[0])
    if parameter.default is False or parameter.default in (None, ""):
        return ""
    return code(parameter.default)


def _range(parameter: Parameter) -> str:
    if parameter.min is None:
        return ""
    if parameter.max is None:
        return f" At least {parameter.min}."
    return f" From {parameter.min} to {parameter.max}."
