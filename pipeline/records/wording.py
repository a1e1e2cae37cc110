"""Values, times and links as people read them."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from ...conf.times import DAY, HOUR, MINUTE, as_datetime
from .series import variant_of

UNITS = {"delay": "ms", "packet_loss": "fraction", "throughput": "bit/s"}
METRIC_NAMES = {"delay": "delay", "packet_loss": "packet loss", "throughput": "throughput"}
CAUSE_NAMES = {
    "congestion": "congestion",
    "loss": "loss alone",
    "route_change": "route change",
    "clock_offset": "clock offset",
    "outage": "outage or firewall",
    "host_limit": "a host's limit",
    "no_data": "no data",
    "unknown": "unknown",
}
MAJOR = 50  # the severity from which trouble is called so
_SEVERITY_NAMES = ("low", "minor", "major", "critical")


def severity_band(severity: int) -> int:
    return min(severity // 25, 3)


def severity_name(severity: int) -> str:
    return _SEVERITY_NAMES[severity_band(severity)]


def quantity(value: float, metric: str) -> str:
    if metric == "packet_loss":
        return f"{100 * value:.3g}%"
    if metric == "delay":
        return f"{value:,.0f} ms" if abs(value) >= 1000 else f"{value:.{1 if abs(value) >= 1 else 3}f} ms"
    size, prefix = next((pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]), (1, ""))
    return f"{value / size:.3g} {prefix}bit/s"


def duration(ms: float) -> str:
    if ms < 90 * MINUTE:
        return f"{ms / MINUTE:.0f} min"
    return f"{ms / HOUR:.0f} h" if ms < 2 * DAY else f"{ms / DAY:.1f} days"


@lru_cache(maxsize=4096)
def moment(ms: int) -> str:
    return f"{as_datetime(ms):%Y-%m-%d %H:%M}"


def period(start: int, end: int) -> str:
    first, last = moment(start), moment(end)
    return f"{first} to {last[11:] if first[:10] == last[:10] else last} UTC"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 3) -> str:
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def nearest_names(text: str, known: Iterable[str]) -> list[str]:
    """Those that hold the text, and then those that are spelt most like it."""
    wanted, lower = text.lower().strip("*"), {name.lower(): name for name in sorted(known)}
    holding = sorted((key for key in lower if len(wanted) > 1 and wanted in key), key=len)
    return [lower[key] for key in dict.fromkeys([*holding, *get_close_matches(wanted, lower, 3, 0.4)])][:3]


def suggestion(names: list[str]) -> str:
    return f"; the nearest are {', '.join(names)}" * bool(names)


def link_name(src: str | None, dest: str | None, ip_version: int | None = None, test: str | None = None) -> str:
    name = src if src and src == dest else f"{src or 'many'} → {dest or 'many'}"
    marks = ", ".join(filter(None, ["IPv6" * (ip_version == 6), variant_of(test)]))
    return f"{name} ({marks})" if marks else name


def hop_name(hop: str, asn: int | None = None) -> str:
    return f"{hop} (AS{asn})" if asn else hop


def owner(entry: dict[str, Any]) -> str:
    """Of a hop. A network route's name mostly begins with its site's."""
    site, network = str(entry["site"]), str(entry["network"])
    return network if network.upper().startswith(site.upper()) else f"{site}, {network}"


def downtime(entry: dict[str, Any]) -> str:
    start, end = (entry[name][:16].replace("T", " ") for name in ("start", "end"))
    said = f"{'Downtime' if entry['outage'] else 'At risk'} at {entry['site']}, {start} to {end} UTC"
    return said + f": {entry['description']}" * bool(entry["description"])


def lasted(start: int, end: int) -> str:
    return duration(end - start) if end > start else "1 test"


def ending(closed_reason: str | None) -> str:
    """After a duration, where the trouble did not simply end."""
    return {"new_normal": ", stayed", "muted": ", muted", "deselected": ", deselected"}.get(closed_reason or "", "")


def problem_ending(closed_reason: str | None) -> str:
    """Where a standing problem has left the list without being mended."""
    return {"no_data": " (no longer measured)", "deselected": " (no longer wanted)"}.get(closed_reason or "", "")


def mark(name: str, given: dict[str, str]) -> str:
    verdict = {"real": " real", "false_alarm": " a false alarm"}.get(given.get("verdict", ""), "")
    return (
        f"{name}{verdict} by {given['by']} at {given['at'][:16].replace('T', ' ')} UTC"
        + f": {given['note']}" * bool(given["note"])
    )


def mute(listed: dict[str, Any]) -> str:
    return f"Muted by {listed['by']}: {listed['what']}. Reason: {listed['reason']}"


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def printable(text: str) -> str:
    """Control characters in a name could move a cursor or start a new header."""
    return "".join(character if character.isprintable() else " " for character in text)


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text
