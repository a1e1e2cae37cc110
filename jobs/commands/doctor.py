"""`meshsift doctor`: each check says what it found, or what to change."""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress

from ...conf import InputError, ServiceError, Settings
from ...conf.times import DAY, MINUTE, iso, now
from ...models.registry import DETECTORS, BrokenPlugin, plugins
from ...pipeline.clients.sqlite import damage_in, storage_error
from ...pipeline.measurements.mesh import Span
from ...pipeline.measurements.selection import select_links
from ...pipeline.records import wording
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.sources.archive.finding import find_archive
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.store.kinds import TICK_KINDS
from ...pipeline.store.store import Store
from ..service.clock import require_past

Finding = tuple[str, str]  # "ok" or "warning", and the text
_CLOCKS_DIFFER = 5 * MINUTE
_MOMENTS = 1000


def _opened(settings: Settings) -> ArchiveSource:
    try:
        return ArchiveSource(settings)
    except InputError as error:
        found = given = settings.archive
        with suppress(InputError, ServiceError):
            found = find_archive(given)
        wrong = [key for key in ("url", "profile") if getattr(found, key) != getattr(given, key)]
        advice = " and ".join(f"archive.{key} to {getattr(found, key)}" for key in wrong)
        raise (
            InputError(f"the measurements there are in the {found.profile} profile; set {advice}") if wrong else error
        ) from None


def _archive(settings: Settings) -> Iterator[Finding]:
    archive, newest = _opened(settings), 0
    yield from (("warning", warning) for warning in archive.warnings)
    for layout in archive.layouts:
        if (latest := archive.latest(layout, now() + _CLOCKS_DIFFER)) is None:
            yield "ok" if layout.name == "trace" else "warning", f"{layout.index} is empty"
            continue
        patience = 2 * DAY if layout.name == "throughput" else settings.incidents.no_data_after
        age, newest = max(now() - latest, 0), max(newest, min(latest, now()))
        archive.links_at(layout, range(latest - _MOMENTS + 1, latest + 1))  # the largest query that a tick makes
        yield "ok" if age <= patience else "warning", f"{layout.index}: newest document is {wording.duration(age)} old"
    links = archive.list_links(Span(newest - DAY, newest - DAY, newest + 1)) if newest else []
    copies = Copies(settings)
    directory = copies.directory(archive.rc_sites)
    yield from (("warning" if x.problem or x.skipped else "ok", x.problem or x.summary) for x in copies.all)
    yield from (("warning", each) for each in directory.unknown_names(settings, links))
    chosen = len(select_links(links, directory.applied_to(settings, links, Span(newest, newest, newest))))
    yield (
        "ok" if chosen else "warning",
        f"{chosen:,} of the {len(links):,} links of the latest day are selected by `links`",
    )
    if not settings.archive.verify_tls:
        yield "warning", "archive.verify_tls is off; prefer archive.ca_file"


def _state(settings: Settings) -> Iterator[Finding]:
    with closing(Store(settings.state_dir)) as store:
        store.check()
        last, backlog = store.ticks.last(), store.backlog(bool(settings.results.url))
    require_past(last, settings)
    if (cache := settings.state_dir / "cache.db").exists():
        with closing(sqlite3.connect(cache)) as db:
            if how := damage_in(db):
                yield "warning", f"{cache} is damaged ({how}); the tick that meets the damage rebuilds it"
    try:
        with tempfile.TemporaryFile(dir=settings.state_dir, buffering=0) as probe:
            probe.write(bytes(1 << 20))
    except OSError as error:
        raise storage_error(error, settings.state_dir) from None
    behind = last is not None and now() - last > 2 * settings.windows.tick + settings.schedule.delay
    yield (
        "warning" if behind else "ok",
        f"{settings.state_dir}: " + (f"last tick {iso(last)}" if last else "no tick yet"),
    )
    yield from (("warning", f"{count:,} deliveries wait for {name}") for name, count in backlog.items() if count)


def _results(settings: Settings) -> Iterator[Finding]:
    if not settings.results.url:
        yield "ok", "results.url is not set, so results stay in the embedded store"
        return
    index = ResultsIndex(settings.results)
    for kind in TICK_KINDS:
        if index.exists(kind):
            yield "ok", f"{index.name(kind)} exists"
        else:
            yield "warning", f"{index.name(kind)} does not exist yet; run `meshsift setup`"


def _mlflow(settings: Settings) -> Iterator[Finding]:
    if settings.mlflow.enabled:
        tracker = Tracker(settings)
        yield "ok", f"experiment {tracker.connect()} in {tracker.address}"
    else:
        yield "ok", "turned off"


def _plugins(_: Settings) -> Iterator[Finding]:
    for name in plugins():
        try:
            yield "ok", f"{name} reads a {DETECTORS[name].reads}"
        except BrokenPlugin as error:
            yield "warning", str(error)


def run_doctor(settings: Settings) -> int:
    """The exit code: 2 if a setting is wrong, 1 if a server is down, else 0."""
    code = 0
    print(f"ok       settings: detectors {', '.join(settings.detectors)}")
    checks: dict[str, Callable[[Settings], Iterator[Finding]]] = {
        "plug-ins": _plugins,
        "archive": _archive,
        "state": _state,
        "results": _results,
        "mlflow": _mlflow,
    }
    for name, check in checks.items():
        try:
            for level, text in check(settings):
                print(wording.printable(f"{level:8} {name}: {text}"), flush=True)
        except (InputError, ServiceError) as error:
            print(wording.printable(f"FAILED   {name}: {error}"), flush=True)
            code = max(code, 2 if isinstance(error, InputError) else 1)
    return code
