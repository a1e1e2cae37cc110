"""`meshsift doctor` checks each part of an installation, and says what it found or what to change."""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...conf import InputError, ServiceError, Settings
from ...conf.connections import Archive
from ...conf.times import DAY, MINUTE, iso, now
from ...models.registry import DETECTORS, BrokenPlugin, plugins
from ...pipeline.clients.sqlite import damage_in, storage_error
from ...pipeline.measurements.mesh import Span
from ...pipeline.measurements.selection import select_links
from ...pipeline.records import wording
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.notify.messages import sender_of
from ...pipeline.sinks.notify.transport import try_relay
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.sources.archive.finding import find_archive
from ...pipeline.sources.archive.profiles import TRACE_STREAM
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.archive.stored_names import stored_names
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.extra_series import ExtraSource, extra_sources
from ...pipeline.store.kinds import TICK_KINDS
from ...pipeline.store.store import Store
from ...pipeline.studies.configured import question_called
from ...pipeline.studies.question import links_of
from ..service.clock import require_past
from .arguments import ExitCode

_CLOCK_TOLERANCE = 5 * MINUTE  # A document may lie so far in the future, since clocks differ.
_THROUGHPUT_STALE_AFTER = 2 * DAY  # Throughput tests are much rarer than the others.
_MOMENTS_IN_LARGEST_QUERY = 1000
_TICKS_BEHIND_ALLOWED = 2
_TRIAL_WRITE_BYTES = 1 << 20


class Grade(StrEnum):
    """How a check came out. It is the first word of the check's line."""

    OK = "ok"
    WARNING = "warning"
    FAILED = "FAILED"


class Diagnosis(NamedTuple):
    """One line of what a check has to say."""

    grade: Grade
    text: str


def run_doctor(settings: Settings) -> ExitCode:
    """Run every check, and print each line as soon as it is known.

    A check fails by raising. Return `BAD_INPUT` if a setting is wrong, or else `FAILURE` if a server is down.
    Warnings do not change the exit code.
    """
    checks: dict[str, Callable[[Settings], Iterator[Diagnosis]]] = {
        "plug-ins": _check_plugins,
        "archive": _check_archive,
        "state": _check_state,
        "results": _check_results_index,
        "mlflow": _check_mlflow,
    }
    for name, channel in settings.notify.items():
        if channel.kind == "email":
            checks[f"notify.{name}"] = partial(_check_mail_relay, name)
    for name in settings.studies:
        checks[f"studies.{name}"] = partial(_check_study, name)
    print(f"{Grade.OK:8} settings: detectors {', '.join(settings.detectors)}")
    exit_code = ExitCode.OK
    for part, check in checks.items():
        try:
            for diagnosis in check(settings):
                _print_line(part, diagnosis)
        except (InputError, ServiceError) as error:
            _print_line(part, Diagnosis(Grade.FAILED, str(error)))
            code_of_error = ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAILURE
            exit_code = max(exit_code, code_of_error)
    return exit_code


def _print_line(part: str, diagnosis: Diagnosis) -> None:
    print(wording.printable(f"{diagnosis.grade:8} {part}: {diagnosis.text}"), flush=True)


def _check_plugins(_settings: Settings) -> Iterator[Diagnosis]:
    """Load each detector that another package offers."""
    for name in plugins():
        try:
            yield Diagnosis(Grade.OK, f"{name} reads a {DETECTORS[name].reads}")
        except BrokenPlugin as error:
            yield Diagnosis(Grade.WARNING, str(error))


def _check_archive(settings: Settings) -> Iterator[Diagnosis]:
    """Check that the archive can be read, that each of its indices is fresh, and that some links are selected."""
    archive = _open_archive(settings)
    for warning in archive.warnings:
        yield Diagnosis(Grade.WARNING, warning)

    newest_of_all = 0
    for layout in archive.layouts:
        newest = archive.latest(layout, now() + _CLOCK_TOLERANCE)
        if newest is None:
            is_optional = layout.name == TRACE_STREAM
            yield Diagnosis(Grade.OK if is_optional else Grade.WARNING, f"{layout.index} is empty")
            continue
        age = max(now() - newest, 0)
        newest_of_all = max(newest_of_all, min(newest, now()))
        # The archive must accept the largest query that a tick makes. Its answer is not needed.
        archive.links_at(layout, range(newest - _MOMENTS_IN_LARGEST_QUERY + 1, newest + 1))
        stale_after = _THROUGHPUT_STALE_AFTER if layout.name == "throughput" else settings.incidents.no_data_after
        grade = Grade.OK if age <= stale_after else Grade.WARNING
        yield Diagnosis(grade, f"{layout.index}: newest document is {wording.duration(age)} old")

    yield from _check_links(settings, archive, newest_of_all)
    if not settings.archive.verify_tls:
        yield Diagnosis(Grade.WARNING, "archive.verify_tls is off; prefer archive.ca_file")


def _open_archive(settings: Settings) -> ArchiveSource:
    """Open the archive. If that fails, but would work with another address or profile, the error says which."""
    try:
        return ArchiveSource(settings)
    except InputError as error:
        advice = _advice_on_archive(settings.archive)
        if advice:
            raise InputError(advice) from None
        raise error from None


def _advice_on_archive(given: Archive) -> str | None:
    """Look for measurements on the archive's host, and say which settings to change. Return None if none would help."""
    try:
        working = find_archive(given)
    except (InputError, ServiceError):
        return None
    changes = []
    if working.url != given.url:
        changes.append(f"archive.url to {working.url}")
    if working.profile != given.profile:
        changes.append(f"archive.profile to {working.profile}")
    if not changes:
        return None
    return f"the measurements there are in the {working.profile} profile; set {' and '.join(changes)}"


def _check_links(settings: Settings, archive: ArchiveSource, newest: int) -> Iterator[Diagnosis]:
    """Check the directory's documents and the settings' names against the links of the archive's latest day.

    `newest` is the time of the archive's newest document, or 0 if it has none.
    """
    latest_day = Span(start=newest - DAY, throughput_start=newest - DAY, end=newest + 1)
    links = archive.list_links(latest_day) if newest else []
    copies = Copies(settings)
    copies.refresh()
    copies.look_up_addresses(partial(stored_names, archive), latest_day.end)
    directory = copies.kept(archive.rc_sites)
    for copy in copies.all:
        grade = Grade.WARNING if copy.problem or copy.skipped else Grade.OK
        yield Diagnosis(grade, copy.problem or copy.summary)
    for line in directory.unknown_names(settings, links):
        yield Diagnosis(Grade.WARNING, line)

    latest_moment = Span(start=newest, throughput_start=newest, end=newest)
    selected = select_links(links, directory.applied_to(settings, links, latest_moment))
    text = f"{len(selected):,} of the {len(links):,} links of the latest day are selected by `links`"
    yield Diagnosis(Grade.OK if selected else Grade.WARNING, text)


def _check_state(settings: Settings) -> Iterator[Diagnosis]:
    """Check that `state_dir` is undamaged and can be written, and that its ticks and deliveries are not behind."""
    with closing(Store(settings.state_dir)) as store:
        store.check()
        last_tick = store.ticks.last()
        backlog = store.backlog(with_index=bool(settings.results.url))
    require_past(last_tick, settings)
    yield from _check_cache(settings.state_dir / "cache.db")
    _require_room_to_write(settings.state_dir)

    allowed_age = _TICKS_BEHIND_ALLOWED * settings.windows.tick + settings.schedule.delay
    is_behind = last_tick is not None and now() - last_tick > allowed_age
    progress = f"last tick {iso(last_tick)}" if last_tick else "no tick yet"
    yield Diagnosis(Grade.WARNING if is_behind else Grade.OK, f"{settings.state_dir}: {progress}")
    for destination, count in backlog.items():
        if count:
            yield Diagnosis(Grade.WARNING, f"{count:,} deliveries wait for {destination}")


def _check_cache(path: Path) -> Iterator[Diagnosis]:
    """Warn if the cache of measurements is damaged, and otherwise say nothing."""
    if not path.exists():
        return
    with closing(sqlite3.connect(path)) as db:
        damage = damage_in(db)
    if damage:
        yield Diagnosis(Grade.WARNING, f"{path} is damaged ({damage}); the tick that meets the damage rebuilds it")


def _require_room_to_write(folder: Path) -> None:
    """Raise if a temporary file cannot be written in the folder, as on a full or read-only disk."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(_TRIAL_WRITE_BYTES))
    except OSError as error:
        raise storage_error(error, folder) from None


def _check_results_index(settings: Settings) -> Iterator[Diagnosis]:
    """Check that the indices exist to which ticks send their records."""
    if not settings.results.url:
        yield Diagnosis(Grade.OK, "results.url is not set, so results stay in the embedded store")
        return
    index = ResultsIndex(settings.results)
    for kind in TICK_KINDS:
        if index.exists(kind):
            yield Diagnosis(Grade.OK, f"{index.name(kind)} exists")
        else:
            yield Diagnosis(Grade.WARNING, f"{index.name(kind)} does not exist yet; run `meshsift setup`")


def _check_mlflow(settings: Settings) -> Iterator[Diagnosis]:
    """Connect to the MLflow experiment, unless tracking is turned off."""
    if not settings.mlflow.enabled:
        yield Diagnosis(Grade.OK, "turned off")
        return
    tracker = Tracker(settings)
    experiment_id = tracker.connect()
    yield Diagnosis(Grade.OK, f"experiment {experiment_id} in {tracker.address}")


def _check_study(name: str, settings: Settings) -> Iterator[Diagnosis]:
    """Check each extra series of a study on its latest day, and that the study's place has links."""
    for source in extra_sources(settings, name):
        yield _diagnose_extra_series(source, settings)

    question = question_called(name, settings)
    archive = ArchiveSource(settings)
    newest = max(archive.latest(layout, now()) or 0 for layout in archive.layouts)
    latest_day = Span(start=newest - DAY, throughput_start=newest - DAY, end=newest + 1)
    links = archive.list_links(latest_day) if newest else []
    directory = Copies(settings).kept(archive.rc_sites)
    studied = links_of(links, question, directory.applied_to(settings, links, latest_day))
    yield Diagnosis(Grade.OK, f"{question.place} has {wording.counted(len(studied), 'link')} on the latest day")


def _diagnose_extra_series(source: ExtraSource, settings: Settings) -> Diagnosis:
    newest = source.newest(until=now())
    if newest is None:
        return Diagnosis(Grade.WARNING, f"{source.name}: {source.index} has no document, or none that passes `where`")
    series = source.read(newest - DAY, newest + DAY)  # The later end takes in the newest document's whole bin.
    age = now() - newest
    is_of_use = series and age <= settings.incidents.no_data_after
    text = f"{source.index} gives {len(series):,} series; its newest document is {wording.duration(age)} old"
    return Diagnosis(Grade.OK if is_of_use else Grade.WARNING, f"{source.name}: {text}")


def _check_mail_relay(channel_name: str, settings: Settings) -> Iterator[Diagnosis]:
    """Check that the relay would take the channel's mail. None is sent."""
    channel = settings.notify[channel_name]
    refusals = try_relay(channel)
    yield Diagnosis(Grade.OK, f"{channel.smtp_host} takes mail from {sender_of(channel)}; none was sent")
    for address, reason in refusals.items():
        yield Diagnosis(Grade.WARNING, f"{channel.smtp_host} refuses mail to {address} ({reason})")
