"""The flags of `study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..commands.arguments import OutputFormat
from .options import Format, parse_period
from .settings import with_settings

if TYPE_CHECKING:
    from ...conf import Settings


@with_settings(reads_files=True)
def study(
    settings: "Settings",
    files: Annotated[list[Path] | None, Argument(help="Measurements; the archive is read if there are none.")] = None,
    site: Annotated[str | None, Option(help="Study the links from and to this site.")] = None,
    host: Annotated[str | None, Option(help="Study the links from and to this host.")] = None,
    name: Annotated[str | None, Option(help="Run this study of the settings, with its extra series.")] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="The first window's end. For the archive, a day before --to.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="The last window's end, or now.")] = None,
    metrics: Annotated[
        str | None, Option(metavar="A,B", help="Only some of delay, jitter, packet_loss, throughput and path.")
    ] = None,
    extra: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A table whose numeric columns are more features. Repeatable.")
    ] = None,
    cut: Annotated[
        float | None, Option(metavar="AUC", help="Flag windows with an AUC above this, not those that beat chance.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the series, the scores and each flagged window in an HTML file.")
    ] = None,
    form: Format = OutputFormat.TABLE,
) -> None:
    """Train classifiers on all the series of a site at once, hour by hour, and name those that changed."""
    from ..commands.study import StudyInput, asked_question, run_study_command

    question = asked_question(settings, name=name, site=site, host=host, metrics=metrics, cut=cut)
    given = StudyInput(files=files or [], extra_files=extra or [], period=parse_period(start, end), name=name)
    run_study_command(settings, question, given, form, report)
