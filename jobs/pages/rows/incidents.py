"""An incident as a row of a list, and what its own page and the report add to that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ....pipeline.facts.present import Now, Present
from ....pipeline.records import headlines, wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ..json_form import INLINE, UNWRITTEN, called
from .listing import Basics, Callee, basics_of_incident

_MOST_LINKS_NAMED = 50
_MOST_IMPORTANCES = 6


@dataclass(frozen=True, kw_only=True)
class IncidentRow:
    basics: Basics = field(metadata=INLINE)
    headline: str
    change: str  # This says how far its figures have moved, such as "Throughput down 86%".
    link_count: int = field(metadata=called("links"))
    links_of_change: int  # The figures in `change` are of so many links.
    links_unwell: int | None  # So many are unwell now. Only an open incident with metrics has this.
    links_recovered: int
    cause: str
    suspects: list[str]  # A hop among them comes with its owner.
    call: list[str]  # These are the suspects, or both ends of a lone link. A known slow hop comes before them.
    calls_sites: bool  # Those to call are sites or hosts, and not hops.
    callees: list[Callee] = field(metadata=UNWRITTEN)
    spell_start: int
    recurrences: int
    marks: list[str]
    is_new: bool = field(metadata=called("new"))


@dataclass(frozen=True, kw_only=True)
class IncidentDetails:
    importances: list[tuple[str, float]]
    listed: list[str]  # An incident that has no intervals names its links here.
    sites: list[str]
    own: list[str]  # It is the business of these sites and hosts.
    spell: int  # An acknowledgement names this, so that an old page cannot acknowledge a later spell.


def incident_row(
    incident: Incident,
    present: Present,
    site_by_host: Mapping[str, str],
    mutes: Sequence[Json] = (),
    is_new: bool = False,
) -> IncidentRow:
    marks = [
        *wording.marks("Acknowledged", incident.acknowledged),
        *wording.marks("Judged", incident.judged),
        *map(wording.downtime, incident.downtimes),
        *map(wording.mute, mutes),
    ]
    callees = _callees(incident)
    links_now = present.of_links(incident) or []
    return IncidentRow(
        basics=basics_of_incident(incident, present),
        headline=headlines.of_incident(incident, site_by_host),
        change=headlines.change_in(incident),
        link_count=incident.link_count,
        links_of_change=headlines.links_of_change(incident),
        links_unwell=present.unwell_count(incident),
        links_recovered=links_now.count(Now.WELL_AGAIN),
        cause=wording.CAUSE_NAMES[incident.cause],
        suspects=incident.whom_to_call,
        call=[callee.text for callee in callees],
        calls_sites=bool(callees) and all(callee.page == "site" for callee in callees),
        callees=callees,
        spell_start=incident.spell_start,
        recurrences=incident.recurrences,
        marks=marks,
        is_new=is_new,
    )


def _callees(incident: Incident) -> list[Callee]:
    hops = incident.follows.hops[:1] if incident.follows else []
    if not incident.is_lone and not incident.suspects:
        hops = list(dict.fromkeys([*hops, *incident.suspect_hops]))
    owners = {owner.hop: wording.owner(owner) for owner in incident.hop_owners}
    of_hops = [Callee(f"{hop} ({owners[hop]})" if hop in owners else hop, "hop", hop) for hop in hops]
    places = incident.listed_under if incident.is_lone else incident.suspects
    return [*of_hops, *(Callee(name, "site", name) for name in places)]


def incident_details(incident: Incident) -> IncidentDetails:
    named_links = [] if incident.metrics else incident.links[:_MOST_LINKS_NAMED]
    return IncidentDetails(
        importances=[(entry.feature, entry.importance) for entry in incident.importances[:_MOST_IMPORTANCES]],
        listed=[wording.listed_link_name(link) for link in named_links],
        sites=incident.sites,
        own=incident.listed_under if incident.is_lone else incident.concerned,
        spell=incident.recurrences,
    )
