"""Which open incident tells of a silent series."""

from collections.abc import Iterable

from ..evidence.overdue import probe_of_metric
from ..measurements.mesh import Link
from ..records.incident import Incident
from ..records.series import LinkKey, folded
from ..records.vocabulary import IncidentKind, Metric, PlaceKind, Side


def _is_about_metric(incident: Incident, metric: Metric) -> bool:
    probe = probe_of_metric(metric)
    if incident.kind == IncidentKind.SILENCE:
        return incident.where.test in (None, probe)
    return any(probe_of_metric(degraded) == probe for degraded in incident.metrics)


def _place_has_link(incident: Incident, link: Link) -> bool:
    """Say whether the link is one of those of the archive, or of the hosts or sites that the incident blames."""
    place = incident.where
    if place.ip_version not in (None, link.ip_version):
        return False
    if place.kind == PlaceKind.ARCHIVE:
        return True
    names = []
    if place.side != Side.TO:
        names += [link.src, link.src_site]
    if place.side != Side.FROM:
        names += [link.dest, link.dest_site]
    suspects = {folded(suspect) for suspect in incident.suspects}
    return any(folded(name) in suspects for name in names if name)


class SilenceFinder:
    """Finds a silent series' incident among the open ones: a silence, or a degradation whose links have stopped."""

    def __init__(self, open_incidents: Iterable[Incident]) -> None:
        incidents = [incident for incident in open_incidents if incident.kind != IncidentKind.REROUTE]
        incidents.sort(key=lambda incident: incident.kind != IncidentKind.SILENCE)
        self._listing: dict[LinkKey, list[Incident]] = {}
        for incident in incidents:
            for key in incident.link_keys:
                self._listing.setdefault(key, []).append(incident)
        self._cut_short = [incident for incident in incidents if len(incident.links) < incident.link_count]

    def incident_of(self, link: Link, metric: Metric) -> Incident | None:
        """Return the incident that lists the link. One with too many links to list is known by its place."""
        unlisted = [incident for incident in self._cut_short if _place_has_link(incident, link)]
        candidates = [*self._listing.get(link.key, ()), *unlisted]
        return next((incident for incident in candidates if _is_about_metric(incident, metric)), None)
