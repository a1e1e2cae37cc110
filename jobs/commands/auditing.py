"""`meshsift audit`, `coverage` and `accept`."""

import getpass
import json
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import iso, now
from ...pipeline.measurements.directory import Directory
from ...pipeline.records import wording
from ...pipeline.records.problems import Problem
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.standing.audit import cannot_tell
from ...pipeline.standing.coverage import FIELDS, counted_period
from ...pipeline.standing.levels import Levels, levels_of_files, midnight
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.standing.tracking import changes
from ...pipeline.store.store import Store
from ..desk import actions
from ..desk.names import place_called
from .output import note, print_records, print_rows, print_table


def _exchange(store: Store, settings: Settings) -> None:
    if settings.results.url:
        from ...pipeline.sinks.index.index import ResultsIndex
        from ...pipeline.sinks.index.standing import mirror_standing

        mirror_standing(store, ResultsIndex(settings.results), settings.levels.keep)


def _directory(settings: Settings, labels: dict[str, str]) -> Directory:
    copies = Copies(settings)
    directory = copies.directory(labels, strict=True)
    for each in (each for each in copies.all if each.problem or each.skipped):
        note(f"note: {each.problem or each.summary}")
    return directory


def _stored(settings: Settings, at: int | None) -> tuple[Levels | None, dict[str, Problem], dict[str, str]]:
    """Also the problems on record, unless a past time is asked for; and the RC sites."""
    if not (settings.results.url or (settings.state_dir / "results.db").exists()):
        return None, {}, {}
    with closing(Store(settings.state_dir)) as store:
        if not store.levels.until():  # the state may have been lost
            _exchange(store, settings)
        if not (last := store.levels.until()):
            return None, {}, {}
        until = last if at is None else midnight(at) if at < last else at  # a stored day cannot be cut in two
        known = store.problems.by_id() if until >= last else {}
        return store.levels.read(until - settings.levels.keep, until), known, store.facts.rc_sites()


def _survey(settings: Settings, files: Sequence[Path], at: int | None) -> tuple[LevelSurvey, dict[str, Problem]]:
    found, known, labels = (None, {}, {}) if files else _stored(settings, at)
    if files:
        from .files import read_input

        found = levels_of_files(read_input(files, settings).mesh, settings.levels.keep, at)
    if not (found or settings.psconfig):
        raise InputError(
            f"there are no daily levels in {settings.state_dir}; give files, set state_dir,"
            " or have `meshsift run` or `backfill` write them"
        )
    time = at or now()
    survey = LevelSurvey(found or Levels.empty([], time, midnight(time)), settings, _directory(settings, labels))
    for line in survey.directory.unknown_names(settings, survey.levels.links):
        note(f"note: {line}")
    return survey, known


def _names_of(site: str, survey: LevelSurvey) -> set[str]:
    """A site with its hosts, or a host."""
    links = [each.link for each in survey.tests]
    name = place_called(site, links, survey.directory)
    return {name, *(str(link[end]) for link in links for end in (0, 1) if link[3 + end] == name)}


def run_audit(
    settings: Settings, files: Sequence[Path], at: int | None, site: str | None, form: str, with_accepted: bool
) -> None:
    survey, known = _survey(settings, files, at)
    found = [each.problem for each in changes(survey, known) if each.problem.is_open]
    if site:
        names = _names_of(site, survey)
        found = [each for each in found if each.is_about(names)]
    listed = [each for each in found if with_accepted or not each.accepted]
    undecided = list(cannot_tell(survey))
    if listed or form != "table" or not undecided:
        print_records(listed, Problem, form)
    for line in undecided:
        note(line)
    accepted = f"; {len(found) - len(listed):,} more accepted, which --accepted lists" * (len(listed) < len(found))
    links = wording.counted(len(survey.levels.links), "link")
    note(
        f"{wording.counted(len(listed), 'standing problem')} among {links}, up to {iso(survey.levels.until)}{accepted}"
    )


def run_coverage(settings: Settings, files: Sequence[Path], at: int | None, site: str | None, form: str) -> None:
    survey, _ = _survey(settings, files, at)
    names, period = _names_of(site, survey) if site else None, counted_period(survey.levels)
    rows = [x.to_json(period) for x in survey.tests if names is None or names.intersection(x.link[:2])]
    rows.sort(key=lambda x: ((x["came"] or 0) / (x["due"] or 1), x["type"], x["src"], x["dest"], x["ip_version"] or 0))
    if form == "table":
        columns = ("type", "src", "dest", "ip_version", "expected", "last_seen", "due", "came")
        words = {True: "yes", False: "no"}
        cells = [
            [words[x[n]] if n == "expected" else "-" if x[n] is None else str(x[n]) for n in columns] for x in rows
        ]
        print_table(["Type", "From", "To", "IP", "Expected", "Last seen", "Due", "Came"], cells)
    else:
        print_rows(rows, FIELDS, form)
    expected = sum(each["expected"] for each in rows)
    plan = f"{expected:,} expected" if settings.psconfig else "set psconfig to say which are expected"
    counts = f"; due and came count the last {wording.duration(period)}" * bool(period)
    note(f"{wording.counted(len(rows), 'test')}; {plan}{counts}")


def run_accept(settings: Settings, id: str, by: str | None, text: str, undo: bool, as_json: bool) -> None:
    with closing(Store(settings.state_dir)) as store:
        with suppress(ServiceError):
            _exchange(store, settings)
        problem = actions.accept(store, id, by or getpass.getuser(), text, undo)
        try:
            _exchange(store, settings)
        except ServiceError as error:
            note(f"{error}; it is kept, and the service will send it")
    done = wording.mark("Accepted", problem.accepted) if problem.accepted else "It is listed again."
    lines = [f"{problem.id}: {problem.summary}", done]
    print(json.dumps(problem.to_json()) if as_json else "\n".join(map(wording.printable, lines)))
