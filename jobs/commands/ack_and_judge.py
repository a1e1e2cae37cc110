"""`meshsift ack` and `judge` mark an incident. `judge --missed` records a fault that no incident told of."""

import getpass
from collections.abc import Sequence

from ...conf import InputError, Settings
from ...pipeline.measurements.mesh import METRICS
from ...pipeline.records import wording
from ...pipeline.records.incident import Incident
from ...pipeline.records.vocabulary import Ruling
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.store.store import Store
from ...pipeline.store.sync import sync
from ..desk import actions
from ..desk.desk import open_desk
from ..desk.names import place_called
from ..desk.true_answers import cause_called, true_place_called
from .arguments import AskedPeriod
from .marks import storing_and_sending
from .output import note, print_json_or_lines

_MOST_MISSED_PLACES = 2  # A missed fault is at one place, or between a pair.


def run_ack(settings: Settings, id: str, *, by: str | None, note_text: str = "", as_json: bool = False) -> None:
    """Acknowledge the incident whose id starts with `id`. Without `by`, the mark has this user's login name."""
    with storing_and_sending(settings) as (store, index):
        _recall_incident(store, index, id)
        incident = actions.acknowledge(store, settings, id, by=by or getpass.getuser(), note=note_text)
    assert incident.acknowledged is not None
    _print_marked(incident, id, wording.mark("Acknowledged", incident.acknowledged), as_json=as_json)


def run_judge(
    settings: Settings,
    id: str,
    ruling: Ruling,
    *,
    by: str | None,
    cause: str | None = None,
    place: str | None = None,
    note_text: str = "",
    as_json: bool = False,
) -> None:
    """Judge the incident whose id starts with `id`. Without `by`, the mark has this user's login name."""
    true_cause = cause_called(cause)
    with storing_and_sending(settings) as (store, index):
        _recall_incident(store, index, id)
        with open_desk(settings) as desk:
            true_place = true_place_called(place, actions.whole_incident(store, id), desk.links)
        author = by or getpass.getuser()
        incident = actions.judge(store, id, ruling, by=author, note=note_text, cause=true_cause, place=true_place)
    assert incident.judged is not None
    _print_marked(incident, id, wording.mark("Judged", incident.judged), as_json=as_json)


def _recall_incident(store: Store, index: ResultsIndex | None, id: str) -> None:
    """Fetch an incident from the results index if the store lacks it. It may be older than a state that was lost."""
    if not index:
        return
    is_stored = any(stored_id.startswith(id) for stored_id in store.incidents.ids())
    if not is_stored:
        sync(store, index.incidents_starting_with(id))


def _print_marked(incident: Incident, asked_id: str, mark_in_words: str, *, as_json: bool) -> None:
    """Print the incident that got the mark, and say so if the one asked for has been merged into it."""
    if not incident.id.startswith(asked_id.lower()):
        note(f"{asked_id} is now part of {incident.id}")
    print_json_or_lines(incident.to_json(), [f"{incident.id}: {incident.summary}", mark_in_words], as_json=as_json)


def run_missed(
    settings: Settings,
    names: Sequence[str],
    *,
    metric: str | None,
    period: AskedPeriod,
    by: str | None,
    note_text: str = "",
    as_json: bool = False,
) -> None:
    """Record a fault that was missed at one site or host, or between two. Without `metric`, it may be of any."""
    start, end = period
    is_known_metric = metric is None or metric in METRICS
    is_well_described = is_known_metric and len(names) <= _MOST_MISSED_PLACES
    if not (start and end and is_well_described):
        raise InputError(
            f"a missed fault needs one or two places, --from and --to; its --metric is {' or '.join(METRICS)}"
        )

    with open_desk(settings) as desk:
        links = desk.links.all or desk.links.at(end)
        place, *others = [place_called(name, links, desk.links.directory) for name in names]
    peer = others[0] if others else None

    with storing_and_sending(settings) as (store, _):
        author = by or getpass.getuser()
        fault = actions.note_missed(
            store, place=place, peer=peer, metric=metric, start=start, end=end, by=author, note=note_text
        )
    where = f"{place} and {peer}" if peer else place
    line = f"Missed fault {fault.id}: {where}, {wording.period(start, end)}."
    print_json_or_lines(fault.to_json(), [line], as_json=as_json)
