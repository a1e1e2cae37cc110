"""Makes alerts for Prometheus Alertmanager, which knows an alert by its labels and forgets one that is not renewed."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....conf.times import DAY, iso, parse_time
from ...records import wording
from ...records.encoding import Json
from ...records.incident import Incident
from ...store.outbox import Delivery
from .channels import Queue

# A firing alert lasts this long. Each tick renews it, but a short outage of meshsift must not resolve it.
_LIFETIME = DAY


@dataclass(frozen=True, kw_only=True)
class Alert:
    """An alert as it is queued. It gets its end only when it is sent, since it may wait in the queue."""

    labels: dict[str, str]
    annotations: dict[str, str]
    start: int
    url: str | None
    firing: bool  # It is false where the alert ends.

    def to_json(self) -> Json:
        return {
            "labels": self.labels,
            "annotations": self.annotations,
            "startsAt": iso(self.start),
            "generatorURL": self.url or "",
            "firing": self.firing,
        }


def labels_of(incident: Incident) -> dict[str, str]:
    """Return the labels of an incident's alert. Only a lone link has `sites`, since a place's change as it grows."""
    labels = {
        "alertname": "MeshsiftIncident",
        "incident": incident.id,
        "severity": wording.severity_name(incident.severity),
        "cause": str(incident.cause),
        "suspect": incident.blamed[0] if incident.blamed else "",
        "lone_link": str(incident.is_lone).lower(),
        "sites": ",".join(incident.sites) if incident.is_lone else "",
    }
    return {name: value for name, value in labels.items() if value}


def incident_alert(incident: Incident, labels: dict[str, str], *, firing: bool, url: str | None) -> Alert:
    """Return the alert of an incident under these labels, which may be the ones that it had earlier."""
    annotations = {"summary": incident.summary}
    if incident.acknowledged:
        annotations["acknowledged"] = f"{incident.acknowledged.by}: {incident.acknowledged.note}"
    return Alert(labels=labels, annotations=annotations, start=incident.start, url=url, firing=firing)


def blindness_alert(since: int, text: str, *, firing: bool, url: str | None) -> Alert:
    """Return the alert that says that the archive cannot be read."""
    labels = {"alertname": "MeshsiftBlind", "severity": "major"}
    return Alert(labels=labels, annotations={"summary": text}, start=since, url=url, firing=firing)


def delivery_of(alerts: Sequence[Alert], channel_name: str, *, key: str) -> Delivery:
    """Return one delivery with all of these alerts."""
    return Delivery(Queue.DUE.of(channel_name), key, {"key": key, "alerts": [alert.to_json() for alert in alerts]})


def body(payload: Json, now: int) -> list[Json]:
    """Return the request for a queued payload. A firing alert ends a lifetime from now, and any other ends now."""
    alerts = []
    for queued in payload["alerts"]:
        alert = dict(queued)
        is_firing = alert.pop("firing")
        end = now + _LIFETIME if is_firing else now
        alert["endsAt"] = iso(max(end, parse_time(alert["startsAt"])))  # No alert may end before it starts.
        alerts.append(alert)
    return alerts
