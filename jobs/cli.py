"""The command line. Each command imports what it needs when it runs."""

import logging
import os
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from .commands.options import loader, with_settings
from .commands.process import tune_process

if TYPE_CHECKING:
    from ..conf import Settings

app = typer.Typer(
    help="What got worse in a perfSONAR mesh, when, where and why.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # they would print local variables, secrets among them
    context_settings={"help_option_names": ["--help", "-h"]},
)


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


class DataSet(StrEnum):
    mesh = "mesh"
    paper = "paper"


Files = Annotated[
    list[Path], Argument(help="CSV, TSV, Parquet, JSON or Excel files, folders, or - for standard input.")
]
FilesOrLevels = Annotated[list[Path] | None, Argument(help="Measurements; without any, the stored daily levels.")]
Until = Annotated[str | None, Option("--at", metavar="TIME", help="As it was then; the end of the data by default.")]
OneSite = Annotated[str | None, Option("--site", metavar="NAME", help="Only this site's, or this host's.")]
Form = Annotated[Format, Option("--format", help="How to print results.")]
From = Annotated[str | None, Option("--from", metavar="TIME", help="The first tick, such as 2016-03-16T12:00Z.")]
To = Annotated[str | None, Option("--to", metavar="TIME", help="The last tick, or now.")]
Seed = Annotated[int, Option(min=0, help="Seed of the simulation.")]


AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
IncidentId = Annotated[str, Argument(metavar="ID", help="An incident's id, or its first characters.")]
By = Annotated[str | None, Option(metavar="NAME", help="Who says so; this user by default.")]
Note = Annotated[str, Option(metavar="TEXT", help="A note to keep with it.")]


class Judgement(StrEnum):
    real = "real"
    false_alarm = "false-alarm"


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"meshsift {version('meshsift')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None: ...


def _period(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    from ..conf import InputError
    from ..conf.times import now, parse_time

    first, last = (None if text is None else now() if text == "now" else parse_time(text) for text in (start, end))
    if first is not None and last is not None and first > last:
        raise InputError("--from must not be later than --to")
    return first, last


@app.command("try")
@with_settings()
def try_archive(
    settings: "Settings",
    url: Annotated[str, Argument(metavar="URL", help="A perfSONAR host, or any archive's address.")],
    insecure: Annotated[bool, Option("--insecure", "-k", help="Do not check the server's certificate.")] = False,
    days: Annotated[int, Option(min=1, max=366, help="How many of its last days to replay.")] = 21,
    output: Annotated[Path, Option("--output", "-o", help="The folder for results and settings.")] = Path(
        "meshsift-try"
    ),
    serve: Annotated[bool, Option(help="Then show the pages, on health.port.")] = True,
) -> None:
    """Show what is wrong in an archive's last weeks. It only reads."""
    from ..conf.times import DAY
    from .commands.trying import run_try

    run_try(settings, url, insecure, days * DAY, output, serve)


@app.command()
@with_settings()
def demo(
    settings: "Settings",
    output: Annotated[Path, Option("--output", "-o", help="The folder for data, results and report.")] = Path(
        "meshsift-demo"
    ),
    seed: Seed = 0,
    serve: Annotated[bool, Option("--serve", help="Then show the live pages, on health.port.")] = False,
) -> None:
    """Simulate a mesh, find its faults and write a report. Needs no server."""
    from .commands.demo import run_demo

    run_demo(settings, output, seed, serve)


@app.command()
@with_settings(reads_files=True)
def detect(
    settings: "Settings",
    files: Files,
    form: Form = Format.table,
    incidents: Annotated[bool, Option("--incidents", help="Print incidents, not intervals.")] = False,
    history: Annotated[
        bool, Option("--history", help="With --incidents: print each one at every tick that changed it.")
    ] = False,
    start: From = None,
    end: To = None,
    report: Annotated[Path | None, Option(help="Also write an HTML report to this file.")] = None,
    store: Annotated[bool, Option("--store", help="Also keep the results, in state_dir and at results.url.")] = False,
    skipped: Annotated[bool, Option("--skipped", help="List every series that was skipped, and why.")] = False,
) -> None:
    """Replay files tick by tick and print what got worse."""
    from .commands.detect import run_detect

    run_detect(settings, files, _period(start, end), form, incidents, report, store, skipped, history)


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def audit(
    settings: "Settings",
    files: FilesOrLevels = None,
    at: Until = None,
    site: OneSite = None,
    accepted: Annotated[bool, Option("--accepted", help="Also list the problems that were accepted.")] = False,
    form: Form = Format.table,
) -> None:
    """List the standing problems, worst first: what is wrong, however long it has been so."""
    from .commands.auditing import run_audit

    run_audit(settings, files or [], _period(at, None)[0], site, form, accepted)


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def coverage(
    settings: "Settings", files: FilesOrLevels = None, at: Until = None, site: OneSite = None, form: Form = Format.table
) -> None:
    """List each test that is expected or seen, with how many results were due and came."""
    from .commands.auditing import run_coverage

    run_coverage(settings, files or [], _period(at, None)[0], site, form)


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def review(
    settings: "Settings",
    files: FilesOrLevels = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="A week before --to by default.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="The last midnight of the data by default.")] = None,
    site: Annotated[str | None, Option(metavar="NAME", help="Only this site, in full.")] = None,
    report: Annotated[Path | None, Option(help="Also write it as a page, to this HTML file.")] = None,
    form: Form = Format.table,
) -> None:
    """Rank the sites by their hours degraded and silent, beside the period before."""
    from .commands.reviewing import run_review

    run_review(settings, files or [], _period(start, end), site, form, report)


@app.command()
@with_settings(reads_files=True, of_the_service=True)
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
    form: Form = Format.table,
) -> None:
    """Show a site's or host's links before and after a time, and which got better or worse."""
    from ..conf import InputError
    from ..conf.times import parse_duration
    from .commands.reviewing import run_compare

    if bool(site) == bool(host):
        raise InputError("give either --site or --host")
    first, last = _period(at, end or at)
    run_compare(settings, files or [], str(site or host), (first or 0, last or 0), parse_duration(length), form)


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def ticket(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="An incident's or standing problem's id, or its first characters.")],
    files: Annotated[list[Path] | None, Argument(help="Measurements; without any, the stored results.")] = None,
) -> None:
    """Print a ticket: whom to call, what was measured, and a pScheduler task that reproduces it."""
    from .commands.reviewing import run_ticket

    run_ticket(settings, id, files or [])


@app.command()
@with_settings(of_the_service=True)
def accept(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="A standing problem's id, or its first characters.")],
    note: Note = "",
    by: By = None,
    undo: Annotated[bool, Option("--undo", help="List it again.")] = False,
    as_json: AsJson = False,
) -> None:
    """Take a standing problem off the list, until it gets worse."""
    from .commands.auditing import run_accept

    run_accept(settings, id, by, note, undo, as_json)


@app.command()
@with_settings(reads_files=True)
def inspect(settings: "Settings", files: Files, form: Form = Format.table) -> None:
    """Show what is understood of files, without running a tick."""
    from .commands.inspection import run_inspect

    run_inspect(settings, files, form)


@app.command()
@with_settings()
def run(
    settings: "Settings",
    once: Annotated[bool, Option("--once", help="Run one tick, with any missed before it, and stop.")] = False,
    at: Annotated[
        str | None, Option(metavar="TIME", help="With --once: the tick to run; the latest by default.")
    ] = None,
    form: Form = Format.table,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to compute on.")] = None,
) -> None:
    """Watch the archive: a tick every hour."""
    from ..conf import InputError
    from .service.forked_tracker import forked_tracker

    settings = settings.model_copy(update={"scheduler": scheduler or settings.scheduler})
    if once:
        with forked_tracker(settings) as tracker:
            from ..pipeline.records.interval import Interval
            from .commands.output import print_records
            from .service.scheduler import run_once

            print_records(run_once(settings, _period(at, None)[0], tracker), Interval, form)
    elif at:
        raise InputError("--at needs --once; for a range of past ticks, use `meshsift backfill`")
    else:
        from .service.scheduler import serve as run_service

        run_service(settings, loader.get())


@app.command()
@with_settings()
def rewind(
    settings: "Settings", end: Annotated[str, Option("--to", metavar="TIME", help="The last tick to keep, or now.")]
) -> None:
    """Undo later ticks and their records, as after a clock that ran fast. Stop the service first."""
    from .service.rewinding import rewind as run_rewind

    print(run_rewind(settings, _period(None, end)[1] or 0))


@app.command()
@with_settings()
def backfill(
    settings: "Settings",
    start: Annotated[str, Option("--from", metavar="TIME", help="The first tick.")],
    end: Annotated[str, Option("--to", metavar="TIME", help="The last tick, or now.")],
    workers: Annotated[int | None, Option(min=1, help="Local processes; one per core by default.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to compute on.")] = None,
) -> None:
    """Run past ticks from the archive. Run it again to resume."""
    from .commands.output import progress_bar
    from .service.backfill import backfill as run_backfill

    settings = settings.model_copy(update={"scheduler": scheduler or settings.scheduler})
    first, last = _period(start, end)
    with progress_bar("ticks") as progress:
        summary = run_backfill(settings, first or 0, last or 0, workers, progress)
    print(summary)


@app.command()
@with_settings(reads_files=True)
def load(settings: "Settings", files: Files) -> None:
    """Put files into the archive, in its profile's schema."""
    from ..pipeline.sources.archive import loading
    from .commands.files import read_input
    from .commands.output import progress_bar

    mesh = read_input(files, settings).mesh
    with progress_bar("links") as progress:
        sent = loading.load(mesh, settings.archive, progress)
    print(f"Loaded {sent:,} documents of {len(mesh.links):,} links into {settings.archive.url}.")


@app.command()
@with_settings()
def simulate(
    settings: "Settings",
    output: Annotated[Path, Argument(help="A .parquet, .csv or .jsonl file; events go beside it.")] = Path(
        "simulated.parquet"
    ),
    kind: Annotated[
        DataSet, Option(help="A mesh, or the paper's six series; --preset paper implies those.")
    ] = DataSet.mesh,
    sites: Annotated[int, Option(min=2, max=300)] = 8,
    days: Annotated[float, Option(min=0.1, max=3660)] = 7,
    cadence: Annotated[str, Option(metavar="DURATION", help="Time between latency samples.")] = "5m",
    start: Annotated[
        str, Option(metavar="TIME", help="When the data starts; 'recent' makes it end now.")
    ] = "2026-01-05",
    seed: Seed = 0,
) -> None:
    """Write simulated measurements and their true events."""
    from .commands.simulate import run_simulate

    paper = kind == DataSet.paper or not settings.verdict.require_change
    run_simulate(output, paper, sites, days, cadence, start, seed)


@app.command()
@with_settings(reads_files=True)
def evaluate(
    settings: "Settings",
    files: Annotated[list[Path] | None, Argument(help="Measurements; a simulated mesh if there are none.")] = None,
    labels: Annotated[Path | None, Option(help="A CSV of true events: src, dest, start, end, metric.")] = None,
    inject: Annotated[
        str | None, Option(metavar="KINDS", help="Inject faults: delay,loss,throughput,ramp, sizes as in loss:0.001.")
    ] = None,
    labeller: Annotated[bool, Option("--labeller", help="Take truth from Hussain's offline labeller.")] = False,
    judged: Annotated[
        bool, Option("--judged", help="Take truth from `meshsift judge`, and recommend a sensitivity.")
    ] = False,
    plot: Annotated[Path, Option(help="Where to draw the ROC curves.")] = Path("evaluation.png"),
    curves: Annotated[bool, Option(help="Sweep the sensitivity to draw ROC curves; three times the work.")] = True,
    events: Annotated[bool, Option("--events", help="List each event, with the minutes to each alarm.")] = False,
    form: Form = Format.table,
    seed: Seed = 0,
) -> None:
    """Score each detector, and the combined verdict, against true events."""
    from .commands.evaluate import run_evaluate, run_judged

    if judged:
        run_judged(settings, files or [], form)
        return
    run_evaluate(settings, files or [], labels, inject, labeller, plot if curves else None, form, seed, events)


@app.command()
@with_settings()
def setup(settings: "Settings") -> None:
    """Install templates, indices, the MLflow experiment and dashboards. Safe to repeat."""
    from .commands.setup import run_setup

    run_setup(settings)


@app.command()
@with_settings()
def doctor(settings: "Settings") -> None:
    """Check settings, connections, fields and freshness."""
    from .commands.doctor import run_doctor

    raise typer.Exit(run_doctor(settings))


@app.command()
@with_settings()
def report(
    settings: "Settings",
    output: Annotated[Path, Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
    start: Annotated[str | None, Option("--from", metavar="TIME", help="A week before --to by default.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="The last stored tick by default.")] = None,
    data: Annotated[list[Path] | None, Option(help="Plot measurements from this file, not from the archive.")] = None,
) -> None:
    """Write an HTML page from stored results."""
    from .commands.report import run_report

    run_report(settings, output, *_period(start, end), data or [])


@app.command()
@with_settings(of_the_service=True)
def status(settings: "Settings", as_json: AsJson = False) -> None:
    """What is wrong now, by site; and the service's own health. Exits with 1 if that is failing."""
    from .commands.answering import run_status

    raise typer.Exit(run_status(settings, as_json))


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def explain(
    settings: "Settings",
    src: Annotated[str, Argument(help="A link's source; or alone, a site or host.")],
    dest: Annotated[str | None, Argument(help="The link's destination.")] = None,
    at: Annotated[str | None, Option(metavar="TIME", help="The tick; the latest by default.")] = None,
    data: Annotated[list[Path] | None, Option(help="Read this file, not the archive.")] = None,
    as_json: AsJson = False,
) -> None:
    """What a link, site or host looked like at a tick, and why it was or was not flagged."""
    from .commands.answering import run_explain

    run_explain(settings, src, dest, _period(at, None)[0], data or [], as_json)


@app.command()
@with_settings()
def ack(settings: "Settings", id: IncidentId, note: Note = "", by: By = None, as_json: AsJson = False) -> None:
    """Acknowledge an incident: nothing more is sent unless it worsens or closes."""
    from .commands.marking import run_mark

    run_mark(settings, id, None, by, note, as_json)


@app.command()
@with_settings()
def judge(
    settings: "Settings",
    id: Annotated[str | None, Argument(metavar="ID", help="An incident's id, or its first characters.")] = None,
    verdict: Annotated[Judgement | None, Argument()] = None,
    missed: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="In place of ID: a site or host whose fault was not told; twice for a pair."),
    ] = None,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="With --missed: delay, packet_loss or throughput.")
    ] = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="With --missed: when it began.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="With --missed: when it ended.")] = None,
    note: Note = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Say whether an incident was real, or that a fault was missed; `evaluate --judged` learns from it."""
    from ..conf import InputError
    from .commands.marking import run_mark, run_missed

    if missed and not id:
        run_missed(settings, missed, metric, _period(start, end), by, note, as_json)
    elif id and verdict and not missed:
        run_mark(settings, id, verdict.name, by, note, as_json)
    else:
        raise InputError("give an incident's id with real or false-alarm; or else --missed, --from and --to")


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def model(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="An interval's id, or its first characters.")],
    data: Annotated[list[Path] | None, Option(help="Read this file, not the archive.")] = None,
) -> None:
    """Log an interval's window, curves and models to MLflow."""
    from .commands.model import run_model

    run_model(settings, id, data or [])


@app.command()
@with_settings(of_the_service=True)
def mute(
    settings: "Settings",
    site: Annotated[list[str] | None, Option(metavar="NAME", help="Links to or from this site. Repeatable.")] = None,
    host: Annotated[list[str] | None, Option(metavar="NAME", help="Links to or from this host. Repeatable.")] = None,
    src: Annotated[list[str] | None, Option(metavar="HOST", help="Links from this host.")] = None,
    dest: Annotated[list[str] | None, Option(metavar="HOST", help="Links to this host.")] = None,
    metric: Annotated[str | None, Option(metavar="NAME", help="delay, packet_loss or throughput.")] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="Without it, trouble that has begun is muted too.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Until `unmute` by default.")] = None,
    length: Annotated[str | None, Option("--for", metavar="DURATION", help="In place of --to, such as 4h.")] = None,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Shown with the mute.")] = None,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Silence links from the next tick on. With no arguments, list the mutes."""
    from .commands.marking import list_mutes, run_mute

    fields = {"site": site, "host": host, "src": src, "dest": dest, "metric": metric}
    if any([*fields.values(), start, end, length, reason]):
        run_mute(settings, fields | {"reason": reason or "muted"}, _period(start, end), length, by, as_json)
    else:
        list_mutes(settings, as_json)


@app.command()
@with_settings()
def unmute(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="A mute's id, or its first characters.")],
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Lift a mute from the next tick on."""
    from .commands.marking import run_unmute

    run_unmute(settings, id, by, as_json)


@app.command()
@with_settings(reads_files=True, of_the_service=True)
def serve(
    settings: "Settings",
    files: Annotated[list[Path] | None, Argument(help="Measurements to replay; else state_dir is shown.")] = None,
) -> None:
    """Show the pages on health.port, with no ticks."""
    from .commands.serving import run_serve

    run_serve(settings, files or [])


def _log_to_standard_error() -> None:
    stamped = "run" in sys.argv[1:2]
    handler, formatter = (
        logging.StreamHandler(),
        logging.Formatter("%(asctime)s " * stamped + "%(message)s", "%Y-%m-%dT%H:%M:%SZ"),
    )
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    logger = logging.getLogger("meshsift")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


def main() -> None:
    _log_to_standard_error()
    tune_process()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a terminal that lacks an arrow is no reason to fail
    try:
        app()
    except Exception as error:
        import sqlite3

        from ..conf import InputError, ServiceError
        from .commands.output import note

        if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(0)
        if not isinstance(error, InputError | ServiceError | OSError | sqlite3.DatabaseError):
            raise
        note(f"meshsift: {error}")
        bad_path = isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError | NotADirectoryError)
        sys.exit(2 if bad_path or isinstance(error, InputError) else 1)
