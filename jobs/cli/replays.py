"""The flags of the commands that need no service: `try`, `demo`, `detect`, `inspect`, `simulate` and `evaluate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..commands.arguments import OutputFormat
from .options import Files, Format, parse_period
from .settings import with_settings

if TYPE_CHECKING:
    from ...conf import Settings

From = Annotated[str | None, Option("--from", metavar="TIME", help="The first tick, such as 2016-03-16T12:00Z.")]
To = Annotated[str | None, Option("--to", metavar="TIME", help="The last tick, or now.")]
Seed = Annotated[int, Option(min=0, help="Seed of the simulation.")]
TrialFolder = Annotated[Path, Option("--output", "-o", help="The folder for results and settings.")]
DemoFolder = Annotated[Path, Option("--output", "-o", help="The folder for data, results and report.")]
SimulatedFile = Annotated[Path, Argument(help="A .parquet, .csv or .jsonl file; events go beside it.")]


class DataSet(StrEnum):
    """What `simulate` can make."""

    MESH = "mesh"
    PAPER = "paper"


@with_settings()
def try_archive(
    settings: "Settings",
    url: Annotated[str, Argument(metavar="URL", help="A perfSONAR host, or any archive's address.")],
    insecure: Annotated[bool, Option("--insecure", "-k", help="Do not check the server's certificate.")] = False,
    days: Annotated[int, Option(min=1, max=366, help="How many of its last days to replay.")] = 21,
    output: TrialFolder = Path("meshsift-try"),
    serve: Annotated[bool, Option(help="Then show the pages, on health.port.")] = True,
) -> None:
    """Show what is wrong in an archive's last weeks. It only reads."""
    from ...conf.times import DAY
    from ..commands.try_archive import run_try

    run_try(settings, url, insecure=insecure, length=days * DAY, folder=output, serve=serve)


@with_settings()
def demo(
    settings: "Settings",
    output: DemoFolder = Path("meshsift-demo"),
    seed: Seed = 0,
    serve: Annotated[bool, Option("--serve", help="Then show the live pages, on health.port.")] = False,
) -> None:
    """Simulate a mesh, find its faults and write a report. Needs no server."""
    from ..commands.demo import run_demo

    run_demo(settings, folder=output, seed=seed, serve=serve)


@with_settings(reads_files=True)
def detect(
    settings: "Settings",
    files: Files,
    form: Format = OutputFormat.TABLE,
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
    from ..commands.detect import DetectOutput, run_detect

    output = DetectOutput(
        form=form, incidents=incidents, history=history, all_skipped=skipped, report=report, store=store
    )
    run_detect(settings, files, parse_period(start, end), output)


@with_settings(reads_files=True)
def inspect(settings: "Settings", files: Files, form: Format = OutputFormat.TABLE) -> None:
    """Show what is understood of files, without running a tick."""
    from ..commands.inspect import run_inspect

    run_inspect(settings, files, form)


@with_settings()
def simulate(
    settings: "Settings",
    output: SimulatedFile = Path("simulated.parquet"),
    kind: Annotated[
        DataSet, Option(help="A mesh, or the paper's six series; --preset paper implies those.")
    ] = DataSet.MESH,
    sites: Annotated[int, Option(min=2, max=300, help="How many sites the mesh has.")] = 8,
    days: Annotated[float, Option(min=0.1, max=3660, help="How many days are simulated.")] = 7,
    cadence: Annotated[str, Option(metavar="DURATION", help="Time between latency samples.")] = "5m",
    start: Annotated[
        str, Option(metavar="TIME", help="When the data starts; 'recent' makes it end now.")
    ] = "2026-01-05",
    seed: Seed = 0,
) -> None:
    """Write simulated measurements and their true events."""
    from ..commands.simulate import run_simulate

    has_paper_preset = not settings.verdict.require_change
    paper = kind == DataSet.PAPER or has_paper_preset
    run_simulate(output, paper=paper, sites=sites, days=days, cadence=cadence, start=start, seed=seed)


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
    agreement: Annotated[
        bool, Option("--agreement", help="With --judged: only how far people agree, and how often meshsift was right.")
    ] = False,
    plot: Annotated[Path, Option(help="Where to draw the ROC curves.")] = Path("evaluation.png"),
    curves: Annotated[bool, Option(help="Sweep the sensitivity to draw ROC curves; three times the work.")] = True,
    events: Annotated[bool, Option("--events", help="List each event, with the minutes to each alarm.")] = False,
    form: Format = OutputFormat.TABLE,
    seed: Seed = 0,
) -> None:
    """Score each detector, and the combined verdict, against true events."""
    from ..commands.evaluate import TruthSources, run_evaluate
    from ..commands.evaluate_judged import run_agreement, run_judged

    if agreement:
        run_agreement(settings, files or [], form)
        return
    if judged:
        run_judged(settings, files or [], form)
        return
    sources = TruthSources(labels=labels, injected_faults=inject, use_labeller=labeller, seed=seed)
    run_evaluate(settings, files or [], sources, plot=plot if curves else None, form=form, list_events=events)
