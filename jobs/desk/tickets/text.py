"""Words a ticket. Every figure in it comes from the ticket's fields."""

from ....conf.times import MINUTE
from ....pipeline.facts.both_ways import BothWays
from ....pipeline.facts.courses import Course
from ....pipeline.facts.far_ends import FarEnd
from ....pipeline.facts.figures import Figure
from ....pipeline.facts.muted import UnderMute
from ....pipeline.facts.outcome import MetricOutcome
from ....pipeline.facts.paths import Paths
from ....pipeline.facts.present import Now
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.problems import PATTERN_KINDS, Problem
from ....pipeline.records.vocabulary import Side
from .patterns import pattern_sections
from .ticket import Ticket

_MOST_LINKS_NAMED = 10
_MOST_PATHS = 3
_NOT_FULLY_READ = "Some measurements could not be read, so their levels are those that were stored."
_HOW_TO_READ = (
    "A link's level is the median of its tests, or for loss their mean. Over several days, delay and loss go by the",
    "median of the daily levels. The level of several links is the median of theirs.",
)

Sections = dict[str, list[str]]  # These are lines by their title.


def text_of(ticket: Ticket) -> str:
    """Return the whole ticket as plain text without control characters."""
    record = ticket.record
    lines = [record.summary, "", *_head(ticket)]
    for title, rows in _sections(ticket).items():
        if rows:
            lines += ["", f"{title}:", *(f"  {row}" for row in rows)]
    if ticket.outcome.metrics and isinstance(record, Incident):
        lines += ["", *_HOW_TO_READ]

    kind = "incident" if isinstance(record, Incident) else "standing problem"
    signature = f"meshsift {kind} {record.id}"
    if ticket.url:
        signature += f": {ticket.url}"
    return "\n".join(wording.printable(line) for line in [*lines, "", signature])


def outcome_lines(ticket: Ticket) -> list[str]:
    """Return a line for each metric, such as "Delay: 20 ms before, 35 ms during, 20 ms after"."""
    return [_outcome_line(outcome, ticket) for outcome in ticket.outcome.metrics]


def _head(ticket: Ticket) -> list[str]:
    """Return the lines that say whom to call, since when, how bad it is and on which links."""
    record = ticket.record
    lines = [f"Call: {ticket.owner.in_words if ticket.owner else _whom_to_call(record)}"]
    if isinstance(record, Incident):
        lines.append(f"Since: {wording.moment(record.spell_start)} UTC, {_until(record, ticket)}")
        if record.recurrences:
            lines.append(f"First seen: {wording.moment(record.start)} UTC")
        if record.follows:
            what = f"busy hours {record.follows.hours.in_words}" if record.follows.hours else "slow route"
            lines.append(f"Follows: the known {what}, standing problem {record.follows.problem_id}")
        lines += outcome_lines(ticket)
        lines.append(_links_line(ticket))
        lines += [wording.downtime(downtime) for downtime in record.downtimes]
    else:
        lines.append(f"Since: {_since(record)}")
        lines.append(_links_line(ticket))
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


def _since(problem: Problem) -> str:
    if problem.since:
        return wording.day(problem.since)
    if problem.kind in PATTERN_KINDS:
        return f"not known; it shows in the weeks from {wording.day(problem.start)}"
    return f"{wording.day(problem.start)} or earlier"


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


def _links_line(ticket: Ticket) -> str:
    """Name the first links. An open incident's unwell ones come first, and the others say how they are."""
    record = ticket.record
    names = [wording.listed_link_name(link) for link in record.links]
    if ticket.links_now:
        with_states = list(zip(names, ticket.links_now, strict=True))
        names = [name for name, now in with_states if now == Now.UNWELL]
        names += [f"{name} ({now})" for name, now in with_states if now != Now.UNWELL]
    names = names[:_MOST_LINKS_NAMED]
    if record.link_count > len(names):
        names.append("and more")
    is_whole = ticket.unwell_count in (None, record.link_count)
    count = record.link_count if is_whole else f"{ticket.unwell_count} of {record.link_count} unwell"
    return f"Links ({count}): {', '.join(names)}"


def _sections(ticket: Ticket) -> Sections:
    if ticket.pattern and isinstance(ticket.record, Problem):
        return pattern_sections(ticket.record, ticket.pattern, ticket.tasks)
    if ticket.both_ways:
        return _clock_sections(ticket)
    sections = {}
    for metric, courses in ticket.worst_links.items():
        title = f"{wording.METRIC_NAMES[metric].capitalize()} on the worst links"
        sections[title] = [_course_line(course, ticket) for course in courses]
    sections["The same far ends with others"] = [_far_end_line(far_end, ticket) for far_end in ticket.far_ends]
    sections["To reproduce it, on any perfSONAR host"] = ticket.tasks
    return sections | _path_sections(ticket.paths)


def _clock_sections(ticket: Ticket) -> Sections:
    return {
        "One-way delay in both directions": [_both_ways_line(pair, ticket) for pair in ticket.both_ways],
        "To reproduce it, on any perfSONAR host": ticket.tasks,
        "To see whether a host's clock is synchronised, on that host": ["chronyc tracking, or ntpq -p"],
    }


def _both_ways_line(pair: BothWays, ticket: Ticket) -> str:
    line = f"{pair.link.name}: {_during(pair.out, ticket)}"
    if pair.back is None or pair.offset is None:
        return f"{line}; the way back is not measured"
    offset = wording.quantity(abs(pair.offset), "delay")
    return f"{line}, and {pair.back.in_words} back; the clocks are about {offset} apart"


def _level(figure: Figure) -> str:
    """Write a figure's value. One that was not worked out from the tests of its period says so."""
    return f"{figure.in_words} (as recorded)" if figure.is_recorded else figure.in_words


def _dated(figure: Figure) -> str:
    """Write a figure with its period, or with its time if that is within one minute."""
    if figure.start // MINUTE == figure.end // MINUTE:
        return f"{_level(figure)} at {wording.moment(figure.start)} UTC"
    return f"{_level(figure)} from {wording.period(figure.start, figure.end)}"


def _during(figure: Figure, ticket: Ticket) -> str:
    """Write a figure of the fault itself. It is called that of the whole spell only if its period is the spell."""
    record = ticket.record
    if isinstance(record, Problem):
        length = wording.duration(figure.end - figure.start)
        return f"{figure.in_words} in the {length} up to {wording.moment(figure.end)} UTC"
    if figure.start != record.spell_start:
        return _dated(figure)
    goes_on = record.is_open or bool(ticket.under_mute and ticket.under_mute.goes_on)
    if goes_on:
        return f"{_level(figure)} since it began" if figure.end == ticket.tick else _dated(figure)
    last_result = record.silent_since or record.end
    return f"{_level(figure)} during" if last_result <= figure.end <= record.end + 1 else _dated(figure)


def _stages(before: Figure | None, middle: str, after: Figure | None = None) -> str:
    """Put the levels before and after around the words for the fault's own. What was not measured is left out."""
    stages = [middle]
    if before:
        stages.insert(0, f"{_level(before)} before")
    if after:
        stages.append(f"{after.in_words} after")
    return ", ".join(stages)


def _outcome_line(outcome: MetricOutcome, ticket: Ticket) -> str:
    stages = _stages(outcome.before, _during(outcome.during, ticket), outcome.after)
    if outcome.typical[0].is_of_slow_packets:
        stages += ", in its slow packets"
    if len(outcome.typical) != ticket.record.link_count:
        stages += f", on {wording.counted(len(outcome.typical), 'link')}"
    if outcome.stretch:
        stages += f"; bad only at times, and then {outcome.stretch.in_words}"
    line = wording.outcome_line(outcome.metric, stages, len(outcome.behind), outcome.link_count)
    if not ticket.record.is_open:
        return line
    return f"{line}; {outcome.unwell_count} of {wording.counted(outcome.link_count, 'link')} still unwell"


def _course_line(course: Course, ticket: Ticket) -> str:
    line = f"{course.link.name}: {_stages(course.before, _trouble_of(course, ticket), course.after)}"
    if course.is_of_slow_packets:
        return f"{line}, in its slow packets"
    if course.stretch and not course.latest:
        return f"{line}; its longest bad stretch had {_dated(course.stretch)}"
    return line


def _trouble_of(course: Course, ticket: Ticket) -> str:
    """Write a link's latest level, or else the fault's. Loss comes in bursts, so it gets both."""
    during = _during(course.during, ticket)
    if not course.latest:
        return during
    latest = course.latest.as_latest_in_words()
    return f"{during}, {latest}" if course.metric == "packet_loss" else latest


def _far_end_line(far_end: FarEnd, ticket: Ticket) -> str:
    end = far_end.end
    preposition = "to" if end.side == Side.FROM else "from"
    who = f"{end.host} {preposition} {wording.counted(len(far_end.links), 'other host')}"
    if end.ip_version == 6:
        who += " over IPv6"
    return f"{who}: {_stages(far_end.before, _during(far_end.during, ticket))}"


def _path_sections(paths: Paths | None) -> Sections:
    if not paths:
        return {}
    paths_by_title = (
        {"Paths before": paths.before, "Paths after": paths.after} if paths.after else {"Paths": paths.before}
    )
    return {title: [" → ".join(path) for path in listed[:_MOST_PATHS]] for title, listed in paths_by_title.items()}
