"""The flags of the commands that answer a question about results, such as `status`, `audit` and `review`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ..commands.arguments import OutputFormat
from .options import AsJson, Format, parse_moment, parse_period
from .settings import with_settings

if TYPE_CHECKING:
    from ...conf import Settings

FilesOrLevels = Annotated[list[Path] | None, Argument(help="Measurements; without any, the stored daily levels.")]
DataFiles = Annotated[list[Path] | None, Option(help="Read this file, not the archive.")]
Until = Annotated[str | None, Option("--at", metavar="TIME", help="As it was then; the end of the data by default.")]
FromWeekBefore = Annotated[str | None, Option("--from", metavar="TIME", help="A week before --to by default.")]
OneSite = Annotated[str | None, Option("--site", metavar="NAME", help="Only this site's, or this host's.")]


@with_settings(judges_as_service=True)
def status(settings: "Settings", as_json: AsJson = False) -> None:
    """What is wrong now, by site; and the service's own health. Exits with 1 if that is failing."""
    from ..commands.status import run_status

    raise typer.Exit(run_status(settings, as_json=as_json))


@with_settings(reads_files=True, judges_as_service=True)
def explain(
    settings: "Settings",
    src: Annotated[str, Argument(help="A link's source; or alone, a site or host.")],
    dest: Annotated[str | None, Argument(help="The link's destination.")] = None,
    at: Annotated[str | None, Option(metavar="TIME", help="The tick; the latest by default.")] = None,
    data: DataFiles = None,
    as_json: AsJson = False,
) -> None:
    """What a link, site or host looked like at a tick, and why it was or was not flagged."""
    from ..commands.explain import run_explain

    run_explain(settings, src, dest, at=parse_moment(at), files=data or [], as_json=as_json)


@with_settings(reads_files=True, judges_as_service=True)
def audit(
    settings: "Settings",
    files: FilesOrLevels = None,
    at: Until = None,
    site: OneSite = None,
    accepted: Annotated[bool, Option("--accepted", help="Also list the problems that were accepted.")] = False,
    form: Format = OutputFormat.TABLE,
) -> None:
    """List the standing problems, worst first: what is wrong, however long it has been so."""
    from ..commands.audit import run_audit

    run_audit(settings, files or [], at=parse_moment(at), site=site, form=form, with_accepted=accepted)


@with_settings(reads_files=True, judges_as_service=True)
def coverage(
    settings: "Settings",
    files: FilesOrLevels = None,
    at: Until = None,
    site: OneSite = None,
    form: Format = OutputFormat.TABLE,
) -> None:
    """List each test that is expected or seen, with how many results were due and came."""
    from ..commands.coverage import run_coverage

    run_coverage(settings, files or [], at=parse_moment(at), site=site, form=form)


@with_settings(reads_files=True, judges_as_service=True)
def review(
    settings: "Settings",
    files: FilesOrLevels = None,
    start: FromWeekBefore = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="The last midnight of the data by default.")] = None,
    site: Annotated[str | None, Option(metavar="NAME", help="Only this site, in full.")] = None,
    report: Annotated[Path | None, Option(help="Also write it as a page, to this HTML file.")] = None,
    form: Format = OutputFormat.TABLE,
) -> None:
    """Rank the sites by their hours degraded and silent, beside the period before."""
    from ..commands.review import run_review

    run_review(settings, files or [], parse_period(start, end), site=site, form=form, report=report)


@with_settings(reads_files=True, judges_as_service=True)
def compare(
    settings: "Settings",
    at: Annotated[str, Option(metavar="TIME", help="When the change was made, or the fault began.")],
    files: FilesOrLevels = None,
    site: Annotated[str | None, Option(metavar="NAME", help="The site to compare.")] = None,
    host: Annotated[str | None, Option(metavar="NAME", help="The host to compare.")] = None,
    end: Annotated[
        str | None, Option("--to", metavar="TIME", help="When it ended; the days between are left out.")
    ] = None,
    length: Annotated[str, Option("--for", metavar="DURATION", help="How long each side is.")] = "7d",
    form: Format = OutputFormat.TABLE,
) -> None:
    """Show a site's or host's links before and after a time, and which got better or worse."""
    from ...conf import InputError
    from ...conf.times import parse_duration
    from ..commands.compare import run_compare

    place = site or host
    if not place or (site and host):
        raise InputError("give either --site or --host")
    change = parse_period(at, end or at)
    run_compare(settings, files or [], place=place, change=change, length=parse_duration(length), form=form)


@with_settings(reads_files=True, judges_as_service=True)
def ticket(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="An incident's or standing problem's id, or its first characters.")],
    files: Annotated[list[Path] | None, Argument(help="Measurements; without any, the stored results.")] = None,
) -> None:
    """Print a ticket: whom to call, what was measured, and a pScheduler task that reproduces it."""
    from ..commands.ticket import run_ticket

    run_ticket(settings, id, files or [])


@with_settings()
def report(
    settings: "Settings",
    output: Annotated[Path, Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
    start: FromWeekBefore = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="The last stored tick by default.")] = None,
    data: Annotated[list[Path] | None, Option(help="Plot measurements from this file, not from the archive.")] = None,
) -> None:
    """Write an HTML page from stored results."""
    from ..commands.report import run_report

    run_report(settings, output, parse_period(start, end), files=data or [])


@with_settings(reads_files=True, judges_as_service=True)
def model(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="An interval's id, or its first characters.")],
    data: DataFiles = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="The first tick, if --data is replayed.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="The last tick, if --data is replayed.")] = None,
) -> None:
    """Log an interval's window, curves and models to MLflow."""
    from ..commands.model import run_model

    run_model(settings, id, files=data or [], period=parse_period(start, end))
