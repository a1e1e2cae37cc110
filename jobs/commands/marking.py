"""`meshsift ack`, `judge`, `mute` and `unmute`."""

import getpass
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from ...conf import InputError, ServiceError, Settings
from ...conf.times import iso, now
from ...pipeline.measurements.mesh import METRICS
from ...pipeline.measurements.mutes import in_words
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.vocabulary import Ruling
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.sending import send_unsent
from ...pipeline.store.store import Store
from ...pipeline.store.sync import sync
from ..desk import actions
from ..desk.desk import open_desk
from ..desk.mutes import listed_mutes
from ..desk.names import place_called
from .output import note, print_table


@contextmanager
def writing(settings: Settings) -> Iterator[tuple[Store, ResultsIndex | None]]:
    """What the block stores is then sent to the results index."""
    index = ResultsIndex(settings.results.impatient()) if settings.results.url else None
    with closing(Store(settings.state_dir)) as store:
        yield store, index
        try:
            if index:
                send_unsent(store, index)
        except ServiceError as error:
            note(f"{error}; it is kept, and the service will send it")


def _recall_mutes(store: Store, settings: Settings) -> None:
    """They may be older than a state that was lost."""
    with suppress(ServiceError):
        if settings.results.url:
            sync(store, ResultsIndex(settings.results.impatient()).mutes())


def _say(record: Json, as_json: bool, *lines: str) -> None:
    print(json.dumps(record) if as_json else "\n".join(map(wording.printable, lines)))


def run_mark(settings: Settings, id: str, verdict: str | None, by: str | None, text: str, as_json: bool) -> None:
    with writing(settings) as (store, index):
        if index and not any(each.startswith(id) for each in store.incidents.ids()):  # older than a state that was lost
            sync(store, index.incidents_starting_with(id))
        if verdict:
            incident = actions.judge(store, id, Ruling(verdict), by or getpass.getuser(), text)
        else:
            incident = actions.acknowledge(store, settings, id, by or getpass.getuser(), text)
    if not incident.id.startswith(id.lower()):
        note(f"{id} is now part of {incident.id}")
    mark = incident.judged if verdict else incident.acknowledged
    assert mark is not None
    done = wording.mark("Judged" if verdict else "Acknowledged", mark)
    _say(incident.to_json(), as_json, f"{incident.id}: {incident.summary}", done)


def run_missed(
    settings: Settings,
    names: list[str],
    metric: str | None,
    period: tuple[int | None, int | None],
    by: str | None,
    text: str,
    as_json: bool,
) -> None:
    start, end = period
    if not (start and end and len(names) <= 2) or metric not in (None, *METRICS):
        raise InputError(
            f"a missed fault needs one or two places, --from and --to; its --metric is {' or '.join(METRICS)}"
        )
    with open_desk(settings) as desk:
        links = desk.links.all or desk.links.at(end)
        place, *others = (place_called(name, links, desk.links.directory) for name in names)
        peer = others[0] if others else None
    with writing(settings) as (store, _):
        by = by or getpass.getuser()
        fault = actions.note_missed(
            store, place=place, peer=peer, metric=metric, start=start, end=end, by=by, note=text
        )
    where = " and ".join(filter(None, [place, peer]))
    _say(fault.to_json(), as_json, f"Missed fault {fault.id}: {where}, {wording.period(start, end)}.")


def list_mutes(settings: Settings, as_json: bool) -> None:
    with closing(Store(settings.state_dir)) as store:
        _recall_mutes(store, settings)
        mutes = [listed.row for listed in listed_mutes(store, settings, store.ticks.last() or now())]
    if as_json:
        print(json.dumps(mutes))
    elif mutes:
        rows = [[x["id"] or "-", x["by"], x["what"] + " (ended)" * x["ended"], x["reason"]] for x in mutes]
        print_table(["Id", "By", "What", "Reason"], rows, ["What", "Reason"])
    else:
        print("No mutes.")


def run_mute(
    settings: Settings,
    fields: Json,
    period: tuple[int | None, int | None],
    length: str | None,
    by: str | None,
    as_json: bool,
) -> None:
    start, end = period
    if length and end:
        raise InputError("give either --for or --to")
    end = actions.end_after(length, start) if length else end
    with open_desk(settings) as desk:
        try:
            links = desk.links.at(desk.time.last_tick or now())
        except (InputError, ServiceError):
            links = []
    with writing(settings) as (store, _):
        times = {"start": start and iso(start), "end": end and iso(end)}
        record, count = actions.mute(store, settings, fields | times, by or getpass.getuser(), links)
    if not links:
        note("no links are known yet, so the names were not checked")
    _say(record.to_json(), as_json, f"Mute {record.id}: {in_words(record.mute)}; {wording.counted(count, 'link')}.")


def run_unmute(settings: Settings, id: str, by: str | None, as_json: bool) -> None:
    with writing(settings) as (store, _):
        _recall_mutes(store, settings)
        record = actions.unmute(store, settings, id, by or getpass.getuser())
    _say(record.to_json(), as_json, f"Lifted {record.id}: {in_words(record.mute)}.")
