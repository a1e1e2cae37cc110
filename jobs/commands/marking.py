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
from ...pipeline.records.incident import Incident
from ...pipeline.sinks.results.entries import MUTES, mute_of
from ...pipeline.sinks.results.index import ResultsIndex
from ...pipeline.sinks.results.store import Store
from ..desk import actions
from ..desk.desk import listed_mutes, open_desk, place_called
from .output import note, print_table


@contextmanager
def writing(settings: Settings) -> Iterator[tuple[Store, ResultsIndex | None]]:
    """What the block stores is then sent to the results index."""
    index = ResultsIndex(settings.results.impatient()) if settings.results.url else None
    with closing(Store(settings.state_dir)) as store:
        yield store, index
        try:
            if index:
                index.send(store)
        except ServiceError as error:
            note(f"{error}; it is kept, and the service will send it")


def _recall_mutes(store: Store, settings: Settings) -> None:
    """They may be older than a state that was lost."""
    with suppress(ServiceError):
        store.mutes.adopt(ResultsIndex(settings.results.impatient()).entries(MUTES) if settings.results.url else ())


def _say(record: Json, as_json: bool, *lines: str) -> None:
    print(json.dumps(record) if as_json else "\n".join(map(wording.printable, lines)))


def run_mark(settings: Settings, id: str, verdict: str | None, by: str | None, text: str, as_json: bool) -> None:
    with writing(settings) as (store, index):
        if index and not any(each.startswith(id) for each in store.ids()):  # older than a state that was lost
            store.adopt(map(Incident.from_json, index.incidents_starting_with(id)), [])
        record = actions.mark(store, settings, id, verdict, by or getpass.getuser(), text)
    if not record["id"].startswith(id.lower()):
        note(f"{id} is now part of {record['id']}")
    field = "judged" if verdict else "acknowledged"
    _say(record, as_json, f"{record['id']}: {record['summary']}", wording.mark(field.capitalize(), record[field]))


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
        links = desk.all_links or desk.links(end)
        place, peer = [*(place_called(name, links, desk.directory) for name in names), None][:2]
    with writing(settings) as (store, _):
        fields = {"place": place, "peer": peer, "metric": metric, "start": iso(start), "end": iso(end)}
        record = actions.note_missed(store, fields, by or getpass.getuser(), text)
    where = " and ".join(filter(None, [place, peer]))
    _say(record, as_json, f"Missed fault {record['id']}: {where}, {wording.period(start, end)}.")


def list_mutes(settings: Settings, as_json: bool) -> None:
    with closing(Store(settings.state_dir)) as store:
        _recall_mutes(store, settings)
        mutes = listed_mutes(store, settings, store.last_tick() or now())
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
            links = desk.links(desk.last_tick or now())
        except (InputError, ServiceError):
            links = []
    with writing(settings) as (store, _):
        times = {"start": start and iso(start), "end": end and iso(end)}
        record, count = actions.mute(store, settings, fields | times, by or getpass.getuser(), links)
    if not links:
        note("no links are known yet, so the names were not checked")
    _say(record, as_json, f"Mute {record['id']}: {in_words(mute_of(record))}; {wording.counted(count, 'link')}.")


def run_unmute(settings: Settings, id: str, by: str | None, as_json: bool) -> None:
    with writing(settings) as (store, _):
        _recall_mutes(store, settings)
        record = actions.unmute(store, settings, id, by or getpass.getuser())
    _say(record, as_json, f"Lifted {record['id']}: {in_words(mute_of(record))}.")
