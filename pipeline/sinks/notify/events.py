"""Which changes of an incident each channel hears of."""

from collections.abc import Mapping, Sequence

from ....conf import Settings
from ....conf.connections import Channel
from ....conf.times import DAY, HOUR, iso, parse_time
from ...measurements.mesh import digest
from ...measurements.mutes import is_in_force
from ...measurements.selection import any_site, matches
from ...records.copying import replace
from ...records.encoding import Json
from ...records.incident import Incident
from ...records.record import SCHEMA_VERSION
from ...records.state import State
from ...records.vocabulary import SET_ASIDE, ClosedReason, Status
from ...records.wording import MAJOR, severity_band, severity_name
from ...store.announcements import Announced
from ...store.facts import Fact
from ...store.outbox import Delivery
from ...store.store import Store
from ...tick import TickResult
from . import alertmanager


def _routed(incident: Incident, channel: Channel) -> bool:
    if incident.severity < channel.min_severity or (channel.sites and not any_site(channel.sites, *incident.sites)):
        return False
    return not channel.own_sites or any_site(channel.own_sites, *incident.concerned)


def _gist(incident: Incident) -> Json:
    """What is remembered of a message."""
    return {"severity": incident.severity, "blamed": incident.blamed, "cause": incident.cause}


def _has_worsened(incident: Incident, heard: Json) -> bool:
    deeper = severity_band(incident.severity) > severity_band(heard["severity"])
    named = incident.blamed and not {*incident.blamed} & {*heard["blamed"]}
    return bool(deeper or named or (incident.cause == "outage" != heard["cause"]))


def _events(incident: Incident, before: Incident | None, heard: Json | None, channel: Channel) -> list[str]:
    """What brings a channel from what it last heard to the incident as it is. Nothing comes before "opened"."""
    if heard:
        return ["closed"] if not incident.is_open else ["worsened"] * _has_worsened(incident, heard)
    if not _routed(incident, channel):
        return []
    if incident.is_open:
        mark = incident.acknowledged
        return ["opened"] * (not mark or severity_band(incident.severity) > severity_band(mark.severity))
    # It may have been announced from a state that is lost.
    return ["opened", "closed"] * bool(
        before and before.is_open and not incident.merged_into and _routed(before, channel)
    )


def _key(incident: Incident, heard: Json | None, event: str) -> str:
    key = f"{incident.id}-{event}" + f"-{incident.recurrences}" * bool(incident.recurrences)
    if event != "worsened" or heard is None:
        return key + (f"-after-mute-{heard['aside']}" if heard and heard.get("aside") else "")
    same_band = severity_band(incident.severity) == severity_band(heard["severity"])
    return f"{key}-{severity_name(incident.severity)}" + f"-{digest(incident.cause, incident.blamed)[:6]}" * same_band


def _digest(queue: str, parts: Sequence[Delivery], **more: object) -> Delivery:
    key = "digest-" + digest(*(each.key for each in parts))
    latest = {each.payload["incident"]["id"]: each.payload["incident"] for each in parts if "incident" in each.payload}
    standing = [{name: x.payload[name] for name in ("event", "problem")} for x in parts if "problem" in x.payload]
    more |= {"standing": standing} if standing else {}
    ranked = sorted(
        latest.values(), key=lambda x: (x["status"] != "open", Incident.from_json(x).is_lone, -x["severity"])
    )
    payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": "digest", "tick": parts[-1].payload["tick"]}
    return Delivery(queue, key, payload | {"since": parts[0].payload["tick"], "incidents": ranked} | more)


def _told_so_far(store: Store, result: TickResult, channels: Mapping[str, Channel]) -> tuple[Announced, Announced]:
    """What each channel has heard, and the part of it that is not stored yet: release 0.1 kept no note."""
    earlier = result.earlier_incidents.values() if store.facts.get(Fact.UNTRACKED) else ()
    assumed: Announced = {
        (name, each.id): _gist(each)
        for name, channel in channels.items()
        for each in earlier
        if each.is_open and _routed(each, channel)
    }
    return store.announcements.all() | assumed, assumed


def _concerned(result: TickResult, current: Mapping[str, Incident], told: Announced, store: Store) -> list[Incident]:
    """Places first. A stored record has the operators' marks, and is all that is left of one that a backfill closed."""
    known = {id: each for id, each in current.items() if each.is_open} | {each.id: each for each in result.incidents}
    found = []
    for id in known.keys() | {id for _, id in told}:
        if id in known:
            found.append(store.incidents.with_marks(known[id]))
        elif stored := store.incidents.get(id):
            found.append(stored)
        elif id in result.earlier_incidents:
            found.append(result.earlier_incidents[id])
    return sorted(found, key=lambda each: (each.is_lone, -each.severity, each.id))


def _alerts(
    name: str, incidents: Sequence[Incident], told: Announced, changes: Announced, settings: Settings
) -> list[Json]:
    """All that is firing, and the end of each alert that has closed or changed its labels."""
    alerts, channel = [], settings.notify[name]
    for incident in incidents:
        old, url = (told.get((name, incident.id)) or {}).get("labels"), settings.health.page_url(incident.id)
        new = alertmanager.labels_of(incident) if incident.is_open and _routed(incident, channel) else None
        alerts += [alertmanager.alert(incident, old, False, url)] if old and old != new else []
        alerts += [alertmanager.alert(incident, new, True, url)] if new else []
        if old != new:
            changes[name, incident.id] = new and _gist(incident) | {"labels": new}
    return alerts


def _is_still_aside(incident: Incident, result: TickResult) -> bool:
    """Most of its links are not watched, are muted, or have trouble from under a mute that no later test has seen."""
    watched, unseen = {link.key: link for link in result.links}, {each.link_key for each in result.muted}
    mutes = [each for each in result.settings.mutes if is_in_force(each, result.tick)]
    aside = (
        key not in watched or key in unseen or any(matches(mute, watched[key]) for mute in mutes)
        for key in incident.link_keys
    )
    return 2 * sum(aside) >= len(incident.links)


def _news(incident: Incident, heard: Json | None, channel: Channel, result: TickResult) -> list[str]:
    """Nothing is said while an incident is set aside. Afterwards a channel hears how things stand."""
    if incident.closed_reason in SET_ASIDE:
        return ["closed"] * bool(heard and heard.get("aside") and not _is_still_aside(incident, result))
    if heard and heard.get("aside") and incident.is_open:
        return ["opened"]
    return _events(incident, result.earlier_incidents.get(incident.id), heard, channel)


def _messages(
    name: str,
    incidents: Sequence[Incident],
    result: TickResult,
    told: Announced,
    changes: Announced,
    settings: Settings,
    hold: bool,
    store: Store,
) -> list[Delivery]:
    """Trouble from well before the first tick on record is no news, and can be a flood."""
    began, era = store.ticks.first() or result.tick, f"-r{count}" if (count := store.facts.get(Fact.REWINDS)) else ""
    channel, queue = settings.notify[name], f"{'held' if hold else 'notify'}:{name}"
    urgent, mild, old = list[Delivery](), list[Delivery](), list[Delivery]()
    for incident in incidents:
        before, heard = result.earlier_incidents.get(incident.id), told.get((name, incident.id))
        waits = channel.daily_digest == "all" or (channel.daily_digest == "lone_links" and incident.is_lone)
        if heard and heard.get("waits") and not waits and incident.is_open:
            heard = None  # it has outgrown the daily digest
        waits = bool(heard.get("waits")) if heard else waits
        if heard and incident.closed_reason in SET_ASIDE and not heard.get("aside"):
            changes[name, incident.id] = heard | {"aside": result.tick}
        for event in _news(incident, heard, channel, result):
            changes[name, incident.id] = None if event == "closed" else _gist(incident) | {"waits": waits}
            if event in channel.events:
                key = _key(incident, heard, event) + era
                url = settings.health.page_url(incident.id)
                record = (incident if incident.is_open or event == "closed" else before or incident).to_json()
                payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": event, "tick": iso(result.tick)}
                delivery = Delivery(
                    f"daily:{name}" if waits else queue, key, payload | {"incident": record, "url": url}
                )
                is_old = event == "opened" and incident.spell_start < began - settings.incidents.no_data_after
                is_old &= not waits or (result.tick == began and channel.daily_digest == "lone_links")
                is_mild = incident.is_lone and incident.severity < MAJOR and not waits
                (old if is_old else mild if is_mild else urgent).append(delivery)
    if len(old) > channel.digest_above and not hold:
        old = [_digest(queue, old, already=True, url=settings.health.page_url())]
    if len(mild) > channel.digest_above and not hold:
        mild = [_digest(queue, mild, lone_links=True, url=settings.health.page_url())]
    return urgent + old + mild


def notifications_for(
    result: TickResult, current: Mapping[str, Incident], store: Store, settings: Settings, hold: bool
) -> tuple[list[Delivery], Announced]:
    """The messages that are owed, and what the channels will then have heard. With `hold`, they wait for a digest."""
    deliveries: list[Delivery] = []
    told, changes = _told_so_far(store, result, settings.notify)
    incidents = _concerned(result, current, told, store) if settings.notify else []
    for name, channel in settings.notify.items():
        if channel.kind != "alertmanager":
            deliveries += _messages(name, incidents, result, told, changes, settings, hold, store)
        elif alerts := _alerts(name, incidents, told, changes, settings):
            key = f"alerts-{result.tick}"
            deliveries.append(Delivery(f"notify:{name}", key, {"key": key, "alerts": alerts}))
    left = {each.id for each in incidents}  # nothing more can be said of one whose record is gone
    return deliveries, changes | dict.fromkeys(key for key in told if settings.notify and key[1] not in left)


def release_digests(store: Store, settings: Settings) -> None:
    """After a catch-up; and once a day, of all that has waited from before the channel's hour."""
    tick, url = store.ticks.last() or 0, settings.health.page_url()
    for name, channel in settings.notify.items():
        if held := list(store.outbox.pending(f"held:{name}")):
            store.outbox.remove(held, instead=_digest(f"notify:{name}", held, url=url))
        is_daily = channel.daily_digest != "none" or "standing" in channel.events
        hour = tick - (tick - channel.digest_hour * HOUR) % DAY if is_daily else tick
        # One from after the last tick was left by a rewind, and must not wait for its time.
        if due := [
            x for x in store.outbox.pending(f"daily:{name}") if not hour < parse_time(x.payload["tick"]) <= tick
        ]:
            store.outbox.remove(due, instead=_digest(f"notify:{name}", due, daily=True, url=url))


def undone(store: Store, state: State, settings: Settings) -> tuple[list[Delivery], Announced]:
    """For a rewind to this state: the close of each incident that was told, and was not open then."""
    deliveries, forgotten, tick = [], Announced(), state.watermark or 0
    for (name, id), heard in store.announcements.all().items():
        channel, incident = settings.notify.get(name), store.incidents.get(id)
        if not (channel and incident) or (id in state.incidents and state.incidents[id].is_open):
            continue
        url = settings.health.page_url(id)
        incident = replace(
            incident,
            status=Status.CLOSED,
            closed_reason=ClosedReason.REWOUND,
            summary=f"Undone by a rewind: {incident.summary}",
        )
        key, forgotten[name, id] = f"{id}-rewound-{incident.updated_at}-{tick}", None
        payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": "closed", "tick": iso(tick), "url": url}
        if labels := (heard or {}).get("labels"):
            deliveries.append(
                Delivery(
                    f"notify:{name}", key, {"key": key, "alerts": [alertmanager.alert(incident, labels, False, url)]}
                )
            )
        elif "closed" in channel.events:
            queue = f"{'daily' if (heard or {}).get('waits') else 'notify'}:{name}"
            deliveries.append(Delivery(queue, key, payload | {"incident": incident.to_json()}))
    return deliveries, forgotten
