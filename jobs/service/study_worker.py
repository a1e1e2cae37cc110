"""The work of one of the settings' studies, and the process in which the service has it done."""

import logging
import math
import signal
import sqlite3
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from ...conf import InputError, ServiceError, Settings
from ...conf.times import SECOND
from ...pipeline.measurements.mesh import Link, Mesh, Source, Span, digest
from ...pipeline.records.flagged_window import FlaggedWindow
from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.extra_series import read_extra_series
from ...pipeline.store.store import Store
from ...pipeline.studies.configured import question_called
from ...pipeline.studies.question import Question
from ...pipeline.studies.reading import extra_series_start, read_links
from ...pipeline.studies.series import series_of_links
from ...pipeline.studies.study import Study, run_study

log = logging.getLogger(__name__)
_ORPHAN_MARGIN_SECONDS = 5
_KILL_ME_FIRST = "1000"  # This is the highest `oom_score_adj`.


class Assignment(NamedTuple):
    """Which windows of which study are to be scored."""

    name: str
    ends: Sequence[int]
    settings: Settings
    is_cached: bool  # The only end is the last tick, and the cache holds what that tick has read.

    @property
    def seconds_allowed(self) -> float:
        return self.settings.studies[self.name].time_limit / SECOND


class StudyOutcome(NamedTuple):
    """What an assignment gives. The study comes without its series, which would only take the service's memory."""

    study: Study
    flagged: list[FlaggedWindow]


def carry_out(assignment: Assignment) -> StudyOutcome:
    """Read the study's links and its extra series, and score its windows."""
    settings = assignment.settings
    question = question_called(assignment.name, settings)
    span = Span.for_ticks(assignment.ends, settings)
    mesh = _read_cache(question, span, settings) if assignment.is_cached else None
    if mesh is None:
        mesh = _read(ArchiveSource(settings), question, span, settings)

    series = series_of_links(mesh, question.metrics)
    series += read_extra_series(settings, assignment.name, extra_series_start(series, span), span.end)
    study = run_study(question, series, assignment.ends, settings)
    return StudyOutcome(replace(study, series=[]), _flagged_windows(assignment.name, study, mesh.links))


def _read(source: Source, question: Question, span: Span, settings: Settings) -> Mesh:
    """Return the measurements of the question's links, by the directory that the service has kept."""
    with closing(Store(settings.state_dir, read_only=True)) as store:
        directory = Copies(settings).kept(store.facts.rc_sites())
    return read_links(source, question, span, settings, directory)


def _read_cache(question: Question, span: Span, settings: Settings) -> Mesh | None:
    """Do as `_read` on the cache. Returns None if that is damaged, or if a later tick may have trimmed it."""
    try:
        with closing(Cache(settings, read_only=True)) as cache:
            mesh = _read(cache, question, span, settings)
    except sqlite3.DatabaseError:
        return None
    with closing(Store(settings.state_dir, read_only=True)) as store:
        return mesh if store.ticks.last() == span.end else None


def _flagged_windows(name: str, study: Study, links: Sequence[Link]) -> list[FlaggedWindow]:
    """Return the record of each flagged window. Its id depends on the study's name and on its end alone."""
    site_by_host = _studied_hosts(study.question, links)
    sites = sorted({site for site in site_by_host.values() if site})
    return [
        FlaggedWindow(
            id=digest("study", name, window.subject_end),
            study=name,
            sites=sites,
            hosts=sorted(site_by_host),
            engine=study.engine.name if study.engine else None,
            device=study.engine.device if study.engine else None,
            window=window,
        )
        for window in study.flagged
    ]


def _studied_hosts(question: Question, links: Sequence[Link]) -> dict[str, str | None]:
    """Return the hosts at the studied place, each with its site. The far ends of their links are left out."""
    site_by_host = {}
    for link in links:
        for host, site in ((link.src, link.src_site), (link.dest, link.dest_site)):
            # A question matches either end of a link, so it is asked about one with this host at both.
            to_itself = link._replace(src=host, dest=host, src_site=site, dest_site=site)
            if question.includes(to_itself):
                site_by_host[host] = site
    return site_by_host


def _answer(assignment: Assignment) -> StudyOutcome | InputError | ServiceError:
    # The service ends a process that hangs. If the service has died itself, the alarm does.
    signal.alarm(math.ceil(assignment.seconds_allowed) + _ORPHAN_MARGIN_SECONDS)
    try:
        return carry_out(assignment)
    except (InputError, ServiceError) as error:
        return error
    except Exception as error:
        log.exception("unexpected failure of the study %s", assignment.name)
        return ServiceError(f"it failed with {type(error).__name__}; the log has the details")
    finally:
        signal.alarm(0)


def main() -> None:
    """Answer assignments on the socket whose descriptor is the first argument, until its other end is closed."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd signals every process, but the service ends this one.
    with suppress(OSError):  # Where memory runs out, Linux is to kill a study and not the service.
        Path("/proc/self/oom_score_adj").write_text(_KILL_ME_FIRST)
    connection = Connection(int(sys.argv[1]))
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(_answer(connection.recv()))
