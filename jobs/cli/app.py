"""The list of all commands, grouped by the job at hand, as `meshsift --help` shows them."""

from typing import Annotated

import typer
from typer import Option

from . import marks, operation, questions, replays, studies
from .settings import Command

app = typer.Typer(
    help="What got worse in a perfSONAR mesh, when, where and why.",
    epilog="New here? Run `meshsift demo`. For a command's options, run `meshsift COMMAND --help`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print local variables, secrets among them.
    context_settings={"help_option_names": ["--help", "-h"]},
)

COMMANDS_BY_JOB: dict[str, dict[str, Command]] = {
    "Getting started": {
        "demo": replays.demo,
        "try": replays.try_archive,
        "inspect": replays.inspect,
        "detect": replays.detect,
        "serve": operation.serve,
    },
    "Watching": {
        "doctor": operation.doctor,
        "setup": operation.setup,
        "run": operation.run,
        "backfill": operation.backfill,
    },
    "Answering": {
        "status": questions.status,
        "explain": questions.explain,
        "ack": marks.ack,
        "ticket": questions.ticket,
        "mute": marks.mute,
        "unmute": marks.unmute,
        "judge": marks.judge,
    },
    "Looking back": {
        "audit": questions.audit,
        "accept": marks.accept,
        "coverage": questions.coverage,
        "review": questions.review,
        "compare": questions.compare,
        "report": questions.report,
    },
    "Analysing": {
        "study": studies.study,
        "model": questions.model,
        "evaluate": replays.evaluate,
        "simulate": replays.simulate,
    },
    "Administering": {
        "backup": operation.backup,
        "restore": operation.restore,
        "rewind": operation.rewind,
        "load": operation.load,
    },
}
for job, commands in COMMANDS_BY_JOB.items():
    for name, command in commands.items():
        app.command(name, rich_help_panel=job)(command)


def _show_version(is_asked: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if not is_asked:
        return
    from importlib.metadata import version

    print(f"meshsift {version('meshsift')}")
    raise typer.Exit


Version = Annotated[bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")]


@app.callback()
def _before_any_command(version: Version = False) -> None:
    """Declare `--version`, the one option that needs no command. Its callback does the work."""
