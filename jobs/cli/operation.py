"""The flags of the commands that set up and run the service, such as `setup`, `run` and `backfill`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ..commands.arguments import OutputFormat
from .options import Files, Format, parse_moment, parse_period
from .settings import settings_loader, with_settings

if TYPE_CHECKING:
    from ...conf import Settings

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to compute on.")]


@with_settings()
def setup(settings: "Settings") -> None:
    """Install templates, indices, the MLflow experiment and dashboards. Safe to repeat."""
    from ..commands.setup import run_setup

    run_setup(settings)


@with_settings()
def doctor(settings: "Settings") -> None:
    """Check settings, connections, fields and freshness."""
    from ..commands.doctor import run_doctor

    raise typer.Exit(run_doctor(settings))


@with_settings()
def run(
    settings: "Settings",
    once: Annotated[bool, Option("--once", help="Run one tick, with any missed before it, and stop.")] = False,
    at: Annotated[
        str | None, Option(metavar="TIME", help="With --once: the tick to run; the latest by default.")
    ] = None,
    form: Format = OutputFormat.TABLE,
    scheduler: Scheduler = None,
) -> None:
    """Watch the archive: a tick every hour."""
    from ...conf import InputError

    if at and not once:
        raise InputError("--at needs --once; for a range of past ticks, use `meshsift backfill`")
    settings = _with_scheduler(settings, scheduler)
    if once:
        _run_one_tick(settings, at, form)
        return

    from ..service.scheduler import serve as run_service

    run_service(settings, settings_loader.get())


def _with_scheduler(settings: "Settings", address: str | None) -> "Settings":
    """Return a copy of the settings in which `--scheduler`, if it was given, replaces the setting `scheduler`."""
    return settings.model_copy(update={"scheduler": address or settings.scheduler})


def _run_one_tick(settings: "Settings", at: str | None, form: OutputFormat) -> None:
    """Run the tick at that time, or the latest, and print its intervals."""
    from ..service.forked_tracker import forked_tracker

    # The tracker's process is forked first, so that it loads MLflow while this one loads the rest.
    with forked_tracker(settings) as tracker:
        from ..commands.record_tables import print_intervals
        from ..service.scheduler import run_once

        intervals = run_once(settings, parse_moment(at), tracker)
        print_intervals(intervals, form)


@with_settings()
def backfill(
    settings: "Settings",
    start: Annotated[str, Option("--from", metavar="TIME", help="The first tick.")],
    end: Annotated[str, Option("--to", metavar="TIME", help="The last tick, or now.")],
    workers: Annotated[int | None, Option(min=1, help="Local processes; one per core by default.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Run past ticks from the archive. Run it again to resume."""
    from ..commands.output import progress_bar
    from ..service.backfill import backfill as run_backfill

    settings = _with_scheduler(settings, scheduler)
    period = parse_period(start, end)
    with progress_bar("ticks") as progress:
        summary = run_backfill(settings, period.start or 0, period.end or 0, workers, progress)
    print(summary)


@with_settings()
def rewind(
    settings: "Settings", end: Annotated[str, Option("--to", metavar="TIME", help="The last tick to keep, or now.")]
) -> None:
    """Undo later ticks, as after a clock that ran fast, and keep a snapshot of them. Stop the service first."""
    from ..service.rewinding import rewind as run_rewind

    last_kept_tick = parse_moment(end) or 0
    summary = run_rewind(settings, last_kept_tick)
    print(summary)


@with_settings()
def backup(settings: "Settings", file: Annotated[Path, Argument(help="The file to write.")]) -> None:
    """Copy all results and marks to one file. The service may be running."""
    from ..service.restoring import back_up

    print(back_up(settings.state_dir, file))


@with_settings()
def restore(settings: "Settings", file: Annotated[Path, Argument(help="A backup, or a snapshot.")]) -> None:
    """Put a backup in place of the results, and keep those as a snapshot. Stop the service first."""
    from ..service.restoring import restore as run_restore

    print(run_restore(settings.state_dir, file))


@with_settings(reads_files=True)
def load(settings: "Settings", files: Files) -> None:
    """Put files into the archive, in its profile's schema."""
    from ..commands.load import run_load

    run_load(settings, files)


@with_settings(reads_files=True, judges_as_service=True)
def serve(
    settings: "Settings",
    files: Annotated[list[Path] | None, Argument(help="Measurements to replay; else state_dir is shown.")] = None,
) -> None:
    """Show the pages on health.port, with no ticks."""
    from ..commands.serve import run_serve

    run_serve(settings, files or [])
