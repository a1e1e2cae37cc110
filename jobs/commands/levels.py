"""Finds the daily levels that `audit` and `coverage` judge: those of files, or else the stored ones."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...conf import InputError, Settings
from ...conf.times import now
from ...pipeline.causes.hours import Hours, hours_of
from ...pipeline.facts.auditing import ReadHours
from ...pipeline.facts.problems import problems_at
from ...pipeline.measurements.directory import Directory
from ...pipeline.records.problems import Problem
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.standing.levels import Levels, levels_of_files, midnight
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.store.owed_hours import gaps_in_hours, hours_to_search
from ...pipeline.store.store import Store, has_store
from ..desk.names import place_called
from ..service.owed_days import gaps_in_levels
from .output import note


class SurveyWithProblems(NamedTuple):
    """A survey of daily levels, with the problems that earlier audits of those levels have stored."""

    survey: LevelSurvey
    stored_problems: dict[str, Problem]  # These are by id. Files have none.
    gaps: list[str]  # Each line says why some stored days lack levels.
    read_hours: ReadHours  # This reads from where the levels came from.


@dataclass(frozen=True)
class _LevelsAtHand:
    """The levels that files or the store gave, if any. Only the store has problems and RC sites to go with them."""

    levels: Levels | None = None
    problems: dict[str, Problem] = field(default_factory=dict)
    rc_sites: dict[str, str] = field(default_factory=dict)
    gaps: list[str] = field(default_factory=list)
    read_hours: ReadHours = Hours.empty


def survey_levels(settings: Settings, files: Sequence[Path], at: int | None) -> SurveyWithProblems:
    """Survey the levels up to the time `at`, or up to their end.

    With a pSConfig template there need be no levels, since it can still say which tests are missing.
    """
    at_hand = _levels_from_files(settings, files, at) if files else _levels_from_store(settings, at)
    levels = at_hand.levels
    if not levels:
        if not settings.psconfig:
            raise InputError(
                f"there are no daily levels in {settings.state_dir}; give files, set state_dir,"
                " or have `meshsift run` or `backfill` write them"
            )
        time = at or now()
        levels = Levels.empty(links=[], start=time, until=midnight(time))

    survey = LevelSurvey(levels, settings, _fetch_directory(settings, at_hand.rc_sites))
    for line in survey.directory.unknown_names(settings, survey.levels.links):
        note(f"note: {line}")
    return SurveyWithProblems(survey, at_hand.problems, at_hand.gaps, at_hand.read_hours)


def _levels_from_files(settings: Settings, files: Sequence[Path], at: int | None) -> _LevelsAtHand:
    from .files import read_input  # The readers of files are slow to load, and stored levels do not need them.

    mesh = read_input(files, settings).mesh
    return _LevelsAtHand(levels_of_files(mesh, settings.levels.keep, at), read_hours=partial(hours_of, mesh))


def _levels_from_store(settings: Settings, at: int | None) -> _LevelsAtHand:
    """Read the stored levels up to the time `at`. The stored problems come too, as they were then."""
    if not settings.results.url and not has_store(settings.state_dir):
        return _LevelsAtHand()
    with closing(Store(settings.state_dir)) as store:
        if not store.levels.until():  # The state may have been lost, and the results index may still have them.
            mirror_levels_and_problems(store, settings)
        stored_until = store.levels.until()
        if not stored_until:
            return _LevelsAtHand()

        if at is not None and at < stored_until:
            until = midnight(at)  # A stored day cannot be cut in two.
            problems = problems_at(store, at)
        else:
            until = stored_until if at is None else at
            problems = store.problems.by_id()
        levels = store.levels.read(until - settings.levels.keep, until)
        gaps = [*gaps_in_levels(store, settings, until), *gaps_in_hours(store, until)]
        return _LevelsAtHand(
            levels, problems, store.facts.rc_sites(), gaps, partial(hours_to_search, store.path.parent)
        )


def mirror_levels_and_problems(store: Store, settings: Settings) -> None:
    """Give the store and the results index each other's levels and problems, if there is such an index."""
    if not settings.results.url:
        return
    from ...pipeline.sinks.index.index import ResultsIndex
    from ...pipeline.sinks.index.standing import mirror_standing
    from ..service.indexing import require_own_index

    index = ResultsIndex(settings.results)
    require_own_index(store, settings, index)
    mirror_standing(store, index)


def _fetch_directory(settings: Settings, rc_sites: dict[str, str]) -> Directory:
    """Return the directory of sites, with a note on each of its documents that could not be read in full."""
    copies = Copies(settings)
    directory = copies.directory(rc_sites, strict=True)
    for copy in copies.all:
        if copy.problem or copy.skipped:
            note(f"note: {copy.problem or copy.summary}")
    return directory


def names_of_place(text: str, survey: LevelSurvey) -> set[str]:
    """Return the names that `--site` stands for: a site with all its hosts, or one host."""
    links = [test.link for test in survey.tests]
    place = place_called(text, links, survey.directory)
    names = {place}
    for link in links:
        if link.src_site == place:
            names.add(link.src)
        if link.dest_site == place:
            names.add(link.dest)
    return names
