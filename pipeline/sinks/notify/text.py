"""Puts a queued message into words: a title and some lines of plain text."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...records import wording
from ...records.encoding import Json
from ...records.incident import Incident
from .channels import ChannelEvent
from .payloads import DigestKind, Message, StandingEntry

_MOST_DIGEST_LINES = 20  # A digest lists at most so many incidents, and as many standing problems.
_MOST_SUSPECTS = 6
_MOST_SITES = 10


class MessageText(NamedTuple):
    title: str
    lines: list[str]


def _shortened(lines: list[str]) -> list[str]:
    """Return the first lines of a digest's list, and a count of the rest."""
    if len(lines) <= _MOST_DIGEST_LINES:
        return lines
    return [*lines[:_MOST_DIGEST_LINES], f"and {len(lines) - _MOST_DIGEST_LINES} more"]


def _digest_title(message: Message) -> str:
    """Say how many incidents a digest has, and why they come together."""
    count = len(message.incidents)
    incidents = wording.counted(count, "incident")
    still_open = sum(incident.is_open for incident in message.incidents)
    if message.digest_kind == DigestKind.LONE_LINKS:
        return f"Digest: {wording.counted(count, 'mild change')} on lone links, {still_open} still open"
    if message.digest_kind == DigestKind.ALREADY:
        return f"Digest: {incidents} that began before meshsift did"
    assert message.since is not None  # Every digest has one.
    name = "Daily digest" if message.digest_kind == DigestKind.DAILY else "Digest"
    return f"{name}: {incidents} since {wording.moment(message.since)} UTC, {still_open} still open"


def _incident_line(incident: Incident) -> str:
    return f"{incident.status}, {wording.severity_name(incident.severity)}: {incident.summary}"


def _standing_counts(entries: Sequence[StandingEntry]) -> str:
    """Count the entries by their event, as in "standing problems: 2 new, 1 ended"."""
    counts = Counter(entry.event for entry in entries)
    return "standing problems: " + ", ".join(f"{count:,} {event}" for event, count in counts.items())


def _standing_line(entry: StandingEntry) -> str:
    problem = entry.problem
    return f"{entry.event}, {problem.kind}{wording.problem_ending(problem.closed_reason)}: {problem.summary}"


def _digest_text(message: Message) -> MessageText:
    """Word a digest, with a line for each incident and then for each standing problem."""
    lines = _shortened([_incident_line(incident) for incident in message.incidents])
    lines += _shortened([_standing_line(entry) for entry in message.standing])
    if not message.standing:
        title = _digest_title(message)
    elif message.incidents:
        title = f"{_digest_title(message)}; {_standing_counts(message.standing)}"
    else:
        title = f"Daily digest: {_standing_counts(message.standing)}"
    return MessageText(title, lines)


def _outcome_line(levels: Json) -> str:
    """Word the `levels` that a closing message has of one metric. What was not measured is left out."""
    metric = levels["metric"]
    measured = [stage for stage in ("before", "during", "after") if levels[stage] is not None]
    stages = ", ".join(f"{wording.quantity(levels[stage], metric)} {stage}" for stage in measured)
    return wording.outcome_line(metric, stages, len(levels["behind"]), levels["link_count"])


def _incident_text(message: Message) -> MessageText:
    """Word the opening, worsening or closing of one incident."""
    incident = message.incidents[0]
    event = message.event.capitalize()
    if message.outcome and message.outcome["partly"]:
        event += ", partly recovered"
    title = f"{event} ({wording.severity_name(incident.severity)}): {incident.summary}"

    lines = [f"Since: {wording.moment(incident.began)} UTC"]
    if message.outcome:
        lines += [_outcome_line(levels) for levels in message.outcome["levels"]]
    lines.append(f"Suspects: {wording.listed(incident.whom_to_call, _MOST_SUSPECTS) or 'none stands out'}")
    lines.append(f"Sites: {wording.listed(incident.sites, _MOST_SITES) or 'unknown'}")
    lines += [wording.downtime(downtime) for downtime in incident.downtimes]
    if incident.merged_into:
        lines.append(f"Incident: {incident.id}, now part of {incident.merged_into}")
    else:
        lines.append(f"Incident: {incident.id}")
    return MessageText(title, lines)


def text_of(message: Message) -> MessageText:
    """Return a message as plain text without control characters. The last line is its page's address, if it has one."""
    if message.text is not None:
        title = message.text
        lines = list(message.lines)
    elif message.event == ChannelEvent.DIGEST:
        title, lines = _digest_text(message)
    else:
        title, lines = _incident_text(message)
    if message.url:
        lines.append(message.url)
    return MessageText(wording.printable(title), [wording.printable(line) for line in lines])
