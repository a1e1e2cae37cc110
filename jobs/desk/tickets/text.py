"""Words a ticket. Every figure in it comes from the ticket's fields."""

from ....pipeline.facts.courses import Course
from ....pipeline.facts.far_ends import FarEnd
from ....pipeline.facts.figures import Figure
from ....pipeline.facts.muted import UnderMute
from ....pipeline.facts.outcome import MetricOutcome
from ....pipeline.facts.paths import Paths
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.problems import Problem
from ....pipeline.records.vocabulary import Side
from .ticket import Ticket

_MOST_LINKS_NAMED = 10
_MOST_PATHS = 3
_NOT_FULLY_READ = "Some measurements could not be read, so their levels are those that were stored."

Sections = dict[str, list[str]]  # These are lines by their title.


def text_of(ticket: Ticket) -> str:
    """Return the whole ticket as plain text without control characters."""
    record = ticket.record
    lines = [record.summary, "", *_head(ticket)]
    for title, rows in _sections(ticket).items():
        if rows:
            lines += ["", f"{title}:", *(f"  {row}" for row in rows)]

    kind = "incident" if isinstance(record, Incident) else "standing problem"
    signature = f"meshsift {kind} {record.id}"
    if ticket.url:
        signature += f": {ticket.url}"
    return "\n".join(wording.printable(line) for line in [*lines, "", signature])


def outcome_lines(ticket: Ticket) -> list[str]:
    """Return a line for each metric, such as "Delay: 20 ms before, 35 ms during, 20 ms after"."""
    return [_outcome_line(outcome, ticket.record) for outcome in ticket.outcome.metrics]


def _head(ticket: Ticket) -> list[str]:
    """Return the lines that say whom to call, since when, how bad it is and on which links."""
    record = ticket.record
    lines = [f"Call: {_whom_to_call(record)}"]
    if isinstance(record, Incident):
        lines.append(f"Since: {wording.moment(record.spell_start)} UTC, {_until(record, ticket)}")
        if record.recurrences:
            lines.append(f"First seen: {wording.moment(record.start)} UTC")
        lines += outcome_lines(ticket)
        lines.append(_links_line(record, well_again=record.links_recovered))
        lines += [wording.downtime(downtime) for downtime in record.downtimes]
    else:
        lines.append(f"Since: {wording.day(record.since) if record.since else 'as long as is known'}")
        lines.append(_links_line(record))
    lines += [wording.mute(mute) for mute in ticket.mutes]
    lines.append(f"Severity: {record.severity} ({wording.severity_name(record.severity)})")
    if isinstance(record, Incident) and not ticket.is_fully_read:  # A problem's levels are mostly stored ones.
        lines.append(_NOT_FULLY_READ)
    return lines


def _whom_to_call(record: Incident | Problem) -> str:
    if record.whom_to_call:
        return ", ".join(record.whom_to_call)
    if isinstance(record, Incident) and record.is_lone:
        return "both ends"
    return "no one place stands out"


def _until(incident: Incident, ticket: Ticket) -> str:
    if incident.is_open:
        return "still open"
    if ticket.under_mute:
        return _until_under_mute(ticket.under_mute)
    until = f"until {wording.moment(incident.end)} UTC"
    return f"{until}; partly recovered" if ticket.outcome.is_partly_recovered else until


def _until_under_mute(under_mute: UnderMute) -> str:
    end = wording.moment(under_mute.end)
    muted_since = f"and muted since {wording.moment(under_mute.since)} UTC"
    if under_mute.goes_on is None:
        return f"last seen at {end} UTC, {muted_since}"
    if under_mute.goes_on:
        return f"still going on, {muted_since}"
    return f"until {end} UTC; it ended under a mute"


def _links_line(record: Incident | Problem, well_again: int = 0) -> str:
    """Name the first links. Those that are well again are at the end of a record's list."""
    unwell = record.link_count - well_again
    names = []
    for position, link in enumerate(record.links[:_MOST_LINKS_NAMED]):
        name = wording.listed_link_name(link)
        names.append(name if position < unwell else f"{name} (well again)")
    if record.link_count > len(names):
        names.append("and more")
    count = f"{unwell} of {record.link_count}" if well_again else record.link_count
    return f"Links ({count}): {', '.join(names)}"


def _sections(ticket: Ticket) -> Sections:
    record = ticket.record
    sections = {}
    for metric, courses in ticket.worst_links.items():
        title = f"{wording.METRIC_NAMES[metric].capitalize()} on the worst links"
        sections[title] = [_course_line(course, record) for course in courses]
    sections["The same far ends with others"] = [_far_end_line(far_end, record) for far_end in ticket.far_ends]
    sections["To reproduce it, on any perfSONAR host"] = ticket.tasks
    return sections | _path_sections(ticket.paths)


def _during(figure: Figure, record: Incident | Problem) -> str:
    """Write a figure of the fault itself. It is called that of the whole spell only if its period is the spell."""
    if isinstance(record, Problem):
        length = wording.duration(figure.end - figure.start)
        return f"{figure.in_words} in the {length} up to {wording.moment(figure.end)} UTC"
    last_result = record.silent_since or record.end
    if figure.start > record.spell_start or figure.end < last_result:
        return f"{figure.in_words} from {wording.period(figure.start, figure.end)}"
    return f"{figure.in_words} since it began" if record.is_open else f"{figure.in_words} during"


def _stages(before: Figure | None, middle: str, after: Figure | None = None) -> str:
    """Put the levels before and after around the words for the fault's own. What was not measured is left out."""
    stages = [middle]
    if before:
        stages.insert(0, f"{before.in_words} before")
    if after:
        stages.append(f"{after.in_words} after")
    return ", ".join(stages)


def _outcome_line(outcome: MetricOutcome, record: Incident | Problem) -> str:
    stages = _stages(outcome.before, _during(outcome.during, record), outcome.after)
    line = wording.outcome_line(outcome.metric, stages, len(outcome.behind), outcome.link_count)
    if not record.is_open:
        return line
    return f"{line}; {outcome.unwell_count} of {wording.counted(outcome.link_count, 'link')} still unwell"


def _course_line(course: Course, record: Incident | Problem) -> str:
    present = course.latest.as_latest_in_words() if course.latest else _during(course.during, record)
    line = f"{course.link.name}: {_stages(course.before, present, course.after)}"
    return f"{line}, in its slow packets" if course.is_of_slow_packets else line


def _far_end_line(far_end: FarEnd, record: Incident | Problem) -> str:
    end = far_end.end
    preposition = "to" if end.side == Side.FROM else "from"
    who = f"{end.host} {preposition} {wording.counted(len(far_end.links), 'other host')}"
    if end.ip_version == 6:
        who += " over IPv6"
    return f"{who}: {_stages(far_end.before, _during(far_end.during, record))}"


def _path_sections(paths: Paths | None) -> Sections:
    if not paths:
        return {}
    paths_by_title = (
        {"Paths before": paths.before, "Paths after": paths.after} if paths.after else {"Paths": paths.before}
    )
    return {title: [" → ".join(path) for path in listed[:_MOST_PATHS]] for title, listed in paths_by_title.items()}
