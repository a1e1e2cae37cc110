"""A notification in the form that each kind of receiver expects."""

import hashlib
import re
from collections import Counter
from email.message import EmailMessage
from email.utils import formatdate

from ....conf.connections import Channel
from ....conf.times import as_datetime, parse_time
from ...records import wording
from ...records.encoding import Json
from ...records.incident import Incident
from ...review.outcome import outcome_lines
from ...review.sheet import as_html

OSG_TOPIC = {"category": "Networking", "subcategory": "meshsift"}
OSG_EVENTS = {event: f"incident {event}" for event in ("opened", "worsened", "closed")} | {"digest": "digest"}
OSG_TEMPLATE = "%{summary} %{details}"  # its mails show only these keys of `source`
_DIGEST_LINES = 20


def _incidents(payload: Json) -> list[Json]:
    return list(payload.get("incidents") or filter(None, [payload.get("incident")]))


def _standing(entries: list[Json]) -> tuple[str, list[str]]:
    counts = ", ".join(f"{count:,} {event}" for event, count in Counter(each["event"] for each in entries).items())
    lines = [
        f"{x['event']}, {x['problem']['kind']}{wording.problem_ending(x['problem']['closed_reason'])}: "
        + x["problem"]["summary"]
        for x in entries[:_DIGEST_LINES]
    ]
    return f"standing problems: {counts}", lines + [f"and {len(entries) - len(lines)} more"] * (
        len(entries) > len(lines)
    )


def title_and_lines(payload: Json) -> tuple[str, list[str]]:
    """Plain text, with no control characters."""
    incidents = _incidents(payload)
    if "text" in payload:
        title, lines = payload["text"], [*payload.get("lines", ())]
    elif payload["event"] == "digest":
        still_open = sum(each["status"] == "open" for each in incidents)
        since = wording.moment(parse_time(payload["since"]))
        title = f"Digest: {wording.counted(len(incidents), 'incident')} since {since} UTC, {still_open} still open"
        if payload.get("daily"):
            title = title.replace("Digest", "Daily digest", 1)
        if payload.get("already"):
            title = f"Digest: {wording.counted(len(incidents), 'incident')} that began before meshsift did"
        if payload.get("lone_links"):
            title = f"Digest: {wording.counted(len(incidents), 'mild change')} on lone links, {still_open} still open"
        lines = [
            f"{each['status']}, {wording.severity_name(each['severity'])}: {each['summary']}"
            for each in incidents[:_DIGEST_LINES]
        ] + [f"and {len(incidents) - _DIGEST_LINES} more"] * (len(incidents) > _DIGEST_LINES)
        if standing := payload.get("standing"):
            counts, more = _standing(standing)
            title, lines = (f"{title}; {counts}" if incidents else f"Daily digest: {counts}"), lines + more
    else:
        incident = incidents[0]
        record = Incident.from_json(incident)
        event = payload["event"].capitalize() + ", partly recovered" * bool(payload.get("partly"))
        title = f"{event} ({wording.severity_name(incident['severity'])}): {incident['summary']}"
        lines = [
            f"Since: {wording.moment(parse_time(incident['start']))} UTC",
            *(outcome_lines(payload) if "levels" in payload else ()),
            f"Suspects: {wording.listed(record.whom_to_call, 6) or 'none stands out'}",
            f"Sites: {wording.listed(incident['sites'], 10) or 'unknown'}",
            *map(wording.downtime, record.downtimes),
            f"Incident: {incident['id']}"
            + (f", now part of {incident['merged_into']}" if incident["merged_into"] else ""),
        ]
    lines += [payload["url"]] if payload.get("url") else []
    return wording.printable(title), [wording.printable(line) for line in lines]


def slack(payload: Json) -> Json:
    title, lines = title_and_lines(payload)
    text = "\n".join([title, *lines]).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    if url := payload.get("url"):  # with parsing off, only this form is a link
        text = text.rpartition("\n")[0] + f"\n<{url}>"
    return {"text": text, "mrkdwn": False, "parse": "none", "link_names": False, "unfurl_links": False}


def mattermost(payload: Json) -> Json:
    """Mattermost has no plain mode. A code block turns off Markdown and mentions, but not Slack's <...> forms."""
    title, lines = title_and_lines(payload)
    page = f"\n{lines.pop()}" if payload.get("url") else ""  # outside the block, where it is a link
    text = "\n".join([title, *lines]).replace("<", "<\u200b").replace("@", "@\u200b")
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return {"text": f"{fence}\n{text}\n{fence}{page}"}


def _tagged(record: Json) -> list[str]:
    """Subscriptions match on tags, so a site's fault is not its far ends'. Where no site is to blame, all are told."""
    incident = Incident.from_json(record)
    owners = [each.network for each in incident.hop_owners if not incident.suspects]
    return owners or incident.suspect_sites or [x for x in incident.suspects if x in incident.sites] or incident.sites


def osg_alarm(payload: Json) -> Json:
    incidents = _incidents(payload)
    end = parse_time(payload["tick"])
    start = min((parse_time(each["start"]) for each in incidents), default=end)
    title, lines = title_and_lines(payload)
    period = {name: f"{as_datetime(time):%Y-%m-%dT%H:%M:%S}.000Z" for name, time in (("from", start), ("to", end))}
    sites = [site for each in incidents for site in _tagged(each)]
    sites += [site for each in payload.get("standing", ()) for site in each["problem"]["sites"]]
    sites += [payload["review"]["site"]] if "review" in payload else []
    return OSG_TOPIC | {
        "event": OSG_EVENTS.get(payload["event"], "digest"),
        "body": title,
        "tags": sorted({re.sub(r"\s+", "_", site.upper()) for site in sites}),
        "level": "major" if any(each["severity"] >= wording.MAJOR for each in incidents) else "minor",
        "source": period
        | {
            "alarm_id": hashlib.sha224(payload["key"].encode()).hexdigest(),
            "summary": title,
            "details": "; ".join(lines),
        },
        "details": "\n".join(lines),
    }


def email(payload: Json, channel: Channel) -> EmailMessage:
    title, lines = title_and_lines(payload)
    message = EmailMessage()
    message["From"], message["To"], message["Date"] = channel.sender, ", ".join(channel.to), formatdate()
    # "=?" would start an encoded word, which can spell any character, a line break included.
    message["Subject"] = f"[meshsift] {title[:200]}".replace("=?", "= ?")
    message["Message-ID"], message["Auto-Submitted"] = f"<{payload['key']}@meshsift.invalid>", "auto-generated"
    if payload["event"] in ("worsened", "acknowledged", "closed"):
        message["In-Reply-To"] = f"<{payload['incident']['id']}-opened@meshsift.invalid>"
    message.set_content("\n".join([title, "", *lines]), cte="quoted-printable")
    if "sheet" in payload:
        message.add_alternative(as_html([payload["sheet"]], payload["url"]), subtype="html", cte="quoted-printable")
    return message
