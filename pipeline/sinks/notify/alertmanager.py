"""Prometheus Alertmanager. It knows an alert by its labels, and forgets one that is not sent again."""

from ....conf.times import DAY, iso, parse_time
from ...records import wording
from ...records.encoding import Json
from ...records.incident import Incident

_LIFETIME = DAY  # of a firing alert; each tick renews it, and an outage of meshsift must not resolve it


def labels_of(incident: Incident) -> dict[str, str]:
    labels = {
        "alertname": "MeshsiftIncident",
        "incident": incident.id,
        "severity": wording.severity_name(incident.severity),
        "cause": incident.cause,
        "suspect": next(iter(incident.blamed), ""),
        "lone_link": str(incident.is_lone).lower(),
        "sites": ",".join(incident.sites) if incident.is_lone else "",
    }
    return {name: value for name, value in labels.items() if value}


def alert(incident: Incident, labels: dict[str, str], firing: bool, url: str | None) -> Json:
    mark = incident.acknowledged
    annotations = {"summary": incident.summary} | ({"acknowledged": f"{mark.by}: {mark.note}"} if mark else {})
    return {
        "labels": labels,
        "annotations": annotations,
        "startsAt": iso(incident.start),
        "generatorURL": url or "",
        "firing": firing,
    }


def blindness(since: int, text: str, firing: bool, url: str | None) -> Json:
    return {
        "labels": {"alertname": "MeshsiftBlind", "severity": "major"},
        "annotations": {"summary": text},
        "startsAt": iso(since),
        "generatorURL": url or "",
        "firing": firing,
    }


def body(payload: Json, time: int) -> list[Json]:
    return [
        {name: value for name, value in each.items() if name != "firing"}
        | {"endsAt": iso(max(time + _LIFETIME * each["firing"], parse_time(each["startsAt"])))}
        for each in payload["alerts"]
    ]
