"""`meshsift mute` sets a mute or lists them all, and `meshsift unmute` lifts one."""

import getpass
import json
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field

from ...conf import InputError, ServiceError, Settings
from ...conf.times import iso, now
from ...pipeline.measurements.mesh import Link
from ...pipeline.measurements.mutes import in_words
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.store.store import Store
from ...pipeline.store.sync import sync
from ..desk import actions
from ..desk.desk import open_desk
from ..desk.mutes import listed_mutes
from .arguments import AskedPeriod
from .marks import impatient_index, storing_and_sending
from .output import note, print_json_or_lines, print_table


@dataclass(frozen=True, kw_only=True)
class MuteRequest:
    """A mute as an operator asked for it. Nothing in it has been checked yet."""

    site: list[str] | None = None
    host: list[str] | None = None
    src: list[str] | None = None
    dest: list[str] | None = None
    metric: str | None = None
    period: AskedPeriod = field(default_factory=AskedPeriod)
    length: str | None = None  # This is a duration such as "4h", in place of the period's end.
    reason: str | None = None

    def as_fields(self) -> Json:
        """Return the fields of a `Mute` as a settings file would have them, with `length` turned into an end."""
        start, end = self.period
        if self.length and end:
            raise InputError("give either --for or --to")
        if self.length:
            end = actions.end_after(self.length, start)
        return {
            "site": self.site,
            "host": self.host,
            "src": self.src,
            "dest": self.dest,
            "metric": self.metric,
            "reason": self.reason or "muted",
            "start": iso(start) if start else None,
            "end": iso(end) if end else None,
        }


def run_mute(settings: Settings, request: MuteRequest, *, by: str | None, as_json: bool = False) -> None:
    """Set a mute, and print how many links it matches. Without `by`, it has this user's login name."""
    fields = request.as_fields()
    links = _known_links(settings)
    with storing_and_sending(settings) as (store, _):
        record, link_count = actions.mute(store, settings, fields, by or getpass.getuser(), links)
    if not links:
        note("no links are known yet, so the names were not checked")
    line = f"Mute {record.id}: {in_words(record.mute)}; {wording.counted(link_count, 'link')}."
    print_json_or_lines(record.to_json(), [line], as_json=as_json)


def _known_links(settings: Settings) -> Sequence[Link]:
    """Return the links that ticks have seen, or else the archive's. If neither can be had, a mute goes unchecked."""
    with open_desk(settings) as desk:
        try:
            return desk.links.watched or desk.links.at(now())
        except (InputError, ServiceError):
            return []


def list_mutes(settings: Settings, *, as_json: bool) -> None:
    """Print the mutes of the settings, and those that operators have set and not lifted."""
    with closing(Store(settings.state_dir)) as store:
        _recall_mutes(store, settings)
        tick = store.ticks.last() or now()
        mutes = [listed.row for listed in listed_mutes(store, settings, tick)]
    if as_json:
        print(json.dumps(mutes))
    elif mutes:
        print_table(["Id", "By", "What", "Reason"], [_table_row(mute) for mute in mutes], wrapped=["What", "Reason"])
    else:
        print("No mutes.")


def _table_row(mute: Json) -> list[str]:
    what = mute["what"]
    if mute["ended"]:
        what += " (ended)"
    return [mute["id"] or "-", mute["by"], what, mute["reason"]]


def run_unmute(settings: Settings, id: str, *, by: str | None, as_json: bool = False) -> None:
    """Lift the mute whose id starts with `id`."""
    with storing_and_sending(settings) as (store, _):
        _recall_mutes(store, settings)
        record = actions.unmute(store, settings, id, by or getpass.getuser())
    print_json_or_lines(record.to_json(), [f"Lifted {record.id}: {in_words(record.mute)}."], as_json=as_json)


def _recall_mutes(store: Store, settings: Settings) -> None:
    """Take in the mutes of the results index, if it answers. They may be older than a state that was lost."""
    with suppress(ServiceError):
        index = impatient_index(settings)
        if index:
            sync(store, index.mutes())
