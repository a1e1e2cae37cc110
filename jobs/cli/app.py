"""The list of all commands, in the order in which `meshsift --help` shows them."""

from typing import Annotated

import typer
from typer import Option

from . import marks, operation, questions, replays, studies

app = typer.Typer(
    help="What got worse in a perfSONAR mesh, when, where and why.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print local variables, secrets among them.
    context_settings={"help_option_names": ["--help", "-h"]},
)

_COMMANDS = {
    "try": replays.try_archive,
    "demo": replays.demo,
    "detect": replays.detect,
    "audit": questions.audit,
    "coverage": questions.coverage,
    "review": questions.review,
    "compare": questions.compare,
    "ticket": questions.ticket,
    "accept": marks.accept,
    "inspect": replays.inspect,
    "run": operation.run,
    "rewind": operation.rewind,
    "backup": operation.backup,
    "restore": operation.restore,
    "backfill": operation.backfill,
    "load": operation.load,
    "simulate": replays.simulate,
    "evaluate": replays.evaluate,
    "setup": operation.setup,
    "doctor": operation.doctor,
    "report": questions.report,
    "status": questions.status,
    "explain": questions.explain,
    "ack": marks.ack,
    "judge": marks.judge,
    "study": studies.study,
    "model": questions.model,
    "mute": marks.mute,
    "unmute": marks.unmute,
    "serve": operation.serve,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)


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
