"""`meshsift status` prints the service's health, and the open incidents by site."""

import json
from collections import defaultdict
from collections.abc import Sequence

from ...conf import InputError, Settings
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ..desk.desk import open_desk
from ..service.liveness import ServiceStatus, health_of
from .arguments import ExitCode
from .output import SHORT_ID_LENGTH, print_table

_NO_SITE = "(no one site)"
_MOST_LONE_LINKS_SHOWN = 20


def run_status(settings: Settings, *, as_json: bool) -> ExitCode:
    """Print the status. Return `FAILURE` if no service is finding faults; open incidents alone are no failure."""
    with open_desk(settings) as desk:
        if not desk.store:
            raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or start `meshsift run`")
        incidents = desk.findings.open_incidents()
        health = health_of(settings, desk.store)

    if as_json:
        documents = [incident.to_json() for incident in incidents]
        print(json.dumps({"health": health, "sites": _ids_by_site(incidents), "incidents": documents}))
    else:
        _print_health(health)
        _print_open_incidents(incidents)
    return ExitCode.FAILURE if health["status"] == ServiceStatus.FAILING else ExitCode.OK


def _sites_of(incident: Incident) -> list[str]:
    """Return the headings under which an incident is listed. There is always at least one."""
    return incident.listed_under or [_NO_SITE]


def _ids_by_site(incidents: Sequence[Incident]) -> dict[str, list[str]]:
    """Return the ids of each site's incidents. The sites are in the order of their first incident."""
    ids_by_site = defaultdict(list)
    for incident in incidents:
        for site in _sites_of(incident):
            ids_by_site[site].append(incident.id)
    return ids_by_site


def _print_health(health: Json) -> None:
    print(f"Service: {health['status']}; last tick {health['last_tick'] or 'none'}")
    for part, problem in health["problems"].items():
        print(wording.printable(f"  {part}: {problem}"))


def _print_open_incidents(incidents: Sequence[Incident]) -> None:
    """Print a table in which each site's incidents stand together.

    `incidents` are by urgency, so lone links come last. The mildest of those are only counted.
    """
    lone_count = sum(incident.is_lone for incident in incidents)
    print(f"{wording.counted(len(incidents), 'incident')} open, {lone_count:,} on lone links")

    place_count = len(incidents) - lone_count
    shown = incidents[: place_count + _MOST_LONE_LINKS_SHOWN]
    site_ranks = {site: rank for rank, site in enumerate(_ids_by_site(incidents))}
    by_site = sorted(shown, key=lambda incident: site_ranks[_sites_of(incident)[0]])
    if by_site:
        rows = [_table_row(incident) for incident in by_site]
        print_table(["Site", "Severity", "Since (UTC)", "Id", "What"], rows, wrapped=["Site", "What"])
    if len(shown) < len(incidents):
        print(f"and {len(incidents) - len(shown):,} milder lone links; --json lists all")


def _table_row(incident: Incident) -> list[str]:
    sites = wording.listed(incident.listed_under) or _NO_SITE
    severity = f"{incident.severity} {wording.severity_name(incident.severity)}"
    what = " ".join([incident.summary, *wording.marks("Acknowledged", incident.acknowledged)])
    return [sites, severity, wording.moment(incident.began), incident.id[:SHORT_ID_LENGTH], what]
