"""Words the parts of a ticket that are about busy hours or a slow route."""

from itertools import zip_longest

from ....pipeline.facts.contrast import Contrast, LinkContrast, TwoLevels
from ....pipeline.facts.patterns import PatternEvidence
from ....pipeline.records import wording
from ....pipeline.records.patterns import ComparedRoutes, Witnesses
from ....pipeline.records.problems import Problem

_MOST_WORST_LINKS = 5
_MOST_INFERRED_LINKS = 20


def pattern_sections(problem: Problem, evidence: PatternEvidence, tasks: list[str]) -> dict[str, list[str]]:
    """Return the ticket's lines by their titles."""
    sections = {}
    if contrast := evidence.contrast:
        name = wording.METRIC_NAMES[contrast.metric].capitalize()
        period = wording.period(contrast.whole.start, contrast.whole.end)
        worst = contrast.links[:_MOST_WORST_LINKS]
        sections[f"{name} on the worst links, from {period}"] = [_link_line(link, problem) for link in worst]
        sections[f"{name} on the middle link, week by week"] = [_week_line(week, problem) for week in contrast.weeks]
    if evidence.note:
        sections["Note"] = [evidence.note]
    if problem.routes:
        title = f"The two routes of {wording.listed_link_name(problem.routes.link)}; * marks a suspect"
        sections[title] = _side_by_side(problem.routes, problem.suspect_hops)
    if problem.inferred:
        sections["Links that are not traced, so that their route is inferred"] = _inferred_lines(problem, contrast)
    sections[_title_of_tasks(problem)] = tasks
    return sections


def _link_line(compared: LinkContrast, problem: Problem) -> str:
    levels = compared.levels
    basis = f"{levels.hours_within:,} and {levels.hours_without:,} hours with tests"
    if compared.is_inferred:
        basis += "; inferred"
    return f"{compared.link.name}: {_both_levels(levels, problem)} ({basis})"


def _week_line(week: TwoLevels, problem: Problem) -> str:
    return f"From {wording.day(week.start)}: {_both_levels(week, problem)}"


def _both_levels(levels: TwoLevels, problem: Problem) -> str:
    if problem.hours:
        return f"{levels.within_in_words} in the busy hours, {levels.without_in_words} outside them"
    return f"{levels.within_in_words} on the slow route, {levels.without_in_words} off it"


def _side_by_side(routes: ComparedRoutes, suspects: list[str]) -> list[str]:
    slow = ["  Slow", *(f"{'*' if hop in suspects else ' '} {hop}" for hop in routes.slow)]
    usual = ["Otherwise", *routes.usual]
    width = max(map(len, slow))
    return [f"{left:{width}}   {right}".rstrip() for left, right in zip_longest(slow, usual, fillvalue="")]


def _inferred_lines(problem: Problem, contrast: Contrast | None) -> list[str]:
    lines = [_witness_line(group) for group in problem.witnesses]
    if contrast:
        names = sorted(compared.link.name for compared in contrast.links if compared.is_inferred)
        lines.insert(0, wording.listed(names, _MOST_INFERRED_LINKS))
    return [line for line in lines if line]


def _witness_line(group: Witnesses) -> str:
    names = wording.listed([wording.listed_link_name(link) for link in group.links])
    most = "most of " if len(group.links) > 1 else ""
    return f"Those {group.side} {group.site} go by {most}the traceroutes of {names}."


def _title_of_tasks(problem: Problem) -> str:
    if problem.hours:
        return f"To reproduce it, run this once {problem.hours.in_words}, and once outside those hours"
    return "To reproduce it, run these together, once on each route"
