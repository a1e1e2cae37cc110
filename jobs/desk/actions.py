"""What operators do, by a command or on a page: acknowledge, judge, accept, mute and unmute."""

from collections.abc import Sequence
from functools import partial

from pydantic import ValidationError

from ...conf import InputError, Settings
from ...conf.settings import Mute
from ...conf.times import DAY, MINUTE, SECOND, iso, now, parse_duration, parse_time
from ...pipeline.measurements import mutes
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Link, digest
from ...pipeline.measurements.selection import matches
from ...pipeline.records.copying import replace
from ...pipeline.records.encoding import Json
from ...pipeline.records.marks import Acceptance
from ...pipeline.records.problems import Problem
from ...pipeline.records.record import SCHEMA_VERSION
from ...pipeline.sinks.notify import notices
from ...pipeline.sinks.results.entries import mute_of
from ...pipeline.sinks.results.store import Store
from .desk import resolve

LONGEST_NOTE = 2000
_LONGEST_MUTE = 3660 * DAY


def _text(text: str) -> str:
    if len(text) > LONGEST_NOTE:
        raise InputError(f"a note or reason may have at most {LONGEST_NOTE:,} characters")
    return text.encode(errors="replace").decode()


def _signed(by: str) -> Json:
    return {"by": _text(by), "at": iso(now() // SECOND * SECOND)}


def mark(
    store: Store, settings: Settings, id: str, verdict: str | None, by: str, note: str, spell: int | None = None
) -> Json:
    """Acknowledge an incident, or with a `verdict`, judge it. Returns its record, or that of the one it is part of.

    `spell` is the number of recurrences that the operator was looking at.
    """
    record = store.record("incidents", resolve(id, store.ids(), "incident")) or {}
    if not verdict and spell not in (None, record.get("recurrences", 0)):
        raise InputError("this incident has come back since that page was made; look at it as it is now")
    while record["merged_into"] and (keeper := store.record("incidents", record["merged_into"])):
        record = keeper
    field, more = ("judged", {"verdict": verdict}) if verdict else ("acknowledged", {"severity": record["severity"]})
    new: Json = _signed(by) | {"note": _text(note)} | more
    if old := record.get(field):  # the later mark wins, whatever the clock says
        new |= {"at": iso(max(parse_time(new["at"]), parse_time(old["at"]) + SECOND))}
        new |= {} if verdict else {"earlier": [*old.pop("earlier", ()), old]}
    store.mark(record["id"], field, new)
    if not verdict:
        notices.note_acknowledgement(store, settings, record | {field: new})
    return record | {field: new}


def note_missed(store: Store, fields: Json, by: str, note: str) -> Json:
    """A fault that no incident told of."""
    record = {"id": digest(fields)[:8], "schema_version": SCHEMA_VERSION, **fields, **_signed(by), "note": _text(note)}
    store.missed.put(record)
    return record


def accept(store: Store, id: str, by: str, note: str, undo: bool) -> Problem:
    """Take a standing problem off the list until it gets worse; or with `undo`, put it back."""
    known = store.problems.by_id()
    problem = known[resolve(id, [*known], "standing problem")]
    mark = None if undo else Acceptance.from_json(_signed(by) | {"note": _text(note), "measured": problem.measured})
    store.commit(
        [], problems=[problem := replace(problem, accepted=mark, marked_at=max(now(), (problem.marked_at or 0) + 1))]
    )
    return problem


def _is_repeated(new: Json, known: Json) -> bool:
    """As by a double click. A mute for some hours then ends a moment later."""
    ends = [parse_time(each["end"]) if each["end"] else 0 for each in (new, known)]
    return abs(ends[0] - ends[1]) <= MINUTE and all(
        new[key] == known.get(key) for key in new.keys() - {"id", "at", "end"}
    )


def end_after(length: str, start: int | None = None) -> int:
    if not MINUTE <= (duration := parse_duration(length)) <= _LONGEST_MUTE:
        raise InputError("a mute lasts from 1m to 3660d; with no end given, it lasts until it is lifted")
    return (start or now()) + duration


def mute(store: Store, settings: Settings, fields: Json, by: str, links: Sequence[Link]) -> tuple[Json, int]:
    """`fields` are those of a `Mute`. Returns its record, and how many of the links it matches."""
    if not any(fields.get(name) for name in ("site", "host", "src", "dest")):
        raise InputError("say what to mute: a site, a host, a source or a destination")
    try:
        wanted = Mute(**{name: value for name, value in fields.items() if value} | {"reason": _text(fields["reason"])})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(" ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])) from None
    directory = Directory(labels=store.rc_sites())
    if links and (why := directory.why_no_match(wanted, links)):
        raise InputError(f"that mute matches no link: {why}")
    record = {"id": digest(wanted, by, now())[:8], "schema_version": SCHEMA_VERSION, **wanted.model_dump(mode="json")}
    record = store.mutes.put_once(new := record | _signed(by) | {"lifted": None}, partial(_is_repeated, new))
    if record is new:
        notices.note_mute(store, settings, record, mutes.in_words(wanted))
    widened = directory.widened(wanted)
    return record, sum(matches(widened, link) for link in links)


def unmute(store: Store, settings: Settings, id: str, by: str) -> Json:
    known = {each["id"]: each for each in store.mutes.records() if not each["lifted"]}
    store.mutes.put(record := known[resolve(id, [*known], "mute")] | {"lifted": _signed(by)})
    notices.note_mute(store, settings, record, mutes.in_words(mute_of(record)))
    return record
