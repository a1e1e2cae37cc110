"""Values, times and links as people read them."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from difflib import get_close_matches
from functools import lru_cache

from ...conf.times import DAY, HOUR, MINUTE, as_datetime
from .marks import Acceptance, Acknowledgement, Judgement, Mark
from .parts import AnnouncedDowntime, HopOwner, ListedHop, ListedLink
from .series import variant_of
from .vocabulary import Cause, ClosedReason, Ruling

UNITS = {"delay": "ms", "packet_loss": "fraction", "throughput": "bit/s"}
METRIC_NAMES = {"delay": "delay", "packet_loss": "packet loss", "throughput": "throughput"}
CAUSE_NAMES = {
    Cause.CONGESTION: "congestion",
    Cause.LOSS: "loss alone",
    Cause.ROUTE_CHANGE: "route change",
    Cause.CLOCK_OFFSET: "clock offset",
    Cause.OUTAGE: "outage or firewall",
    Cause.HOST_LIMIT: "a host's limit",
    Cause.BUSY_HOURS: "busy hours",
    Cause.ROUTE: "slow route",
    Cause.NO_DATA: "no data",
    Cause.UNKNOWN: "unknown",
    Cause.OTHER: "something else",
}
MAJOR = 50  # From this severity on, trouble is called major.
_SEVERITY_NAMES = ("low", "minor", "major", "critical")
_POINTS_PER_BAND = 25
_RATE_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_RULINGS = {Ruling.REAL: "real", Ruling.FALSE_ALARM: "a false alarm"}
_ENDINGS: dict[ClosedReason | None, str] = {
    ClosedReason.NEW_NORMAL: ", stayed",
    ClosedReason.MUTED: ", muted",
    ClosedReason.DESELECTED: ", deselected",
}
_PROBLEM_ENDINGS: dict[ClosedReason | None, str] = {
    ClosedReason.NO_DATA: " (no longer measured)",
    ClosedReason.DESELECTED: " (no longer wanted)",
    ClosedReason.MERGED: " (now part of another)",
}
_MOST_SUGGESTIONS = 3


def severity_band(severity: int) -> int:
    """Return 0 for a low severity, 1 for a minor, 2 for a major and 3 for a critical one."""
    return min(severity // _POINTS_PER_BAND, len(_SEVERITY_NAMES) - 1)


def severity_name(severity: int) -> str:
    return _SEVERITY_NAMES[severity_band(severity)]


def quantity(value: float, metric: str) -> str:
    """Write a value of a metric with its unit, such as "0.5%", "12.3 ms" or "940 Mbit/s"."""
    if metric == "packet_loss":
        return f"{_three_digits(100 * value)}%"
    if metric == "delay":
        return _milliseconds(value)
    return _rate(value)


def _milliseconds(delay: float) -> str:
    if abs(delay) >= 1000:
        return f"{delay:,.0f} ms"
    if abs(delay) >= 1:
        return f"{delay:.1f} ms"
    return f"{delay:.3f} ms"


def _rate(bits_per_second: float) -> str:
    rate = float(f"{bits_per_second:.3g}")  # Rounding comes first, so that 999.7 Mbit/s gets the next prefix.
    for size, prefix in _RATE_PREFIXES:
        if abs(rate) >= size:
            return f"{_three_digits(rate / size)} {prefix}bit/s"
    return f"{_three_digits(rate)} bit/s"


def _three_digits(number: float) -> str:
    """Write a number with three significant digits, and never with an exponent."""
    text = f"{number:.3g}"
    return f"{Decimal(text):f}" if "e" in text else text


def duration(ms: float) -> str:
    """Write a length of time in the unit that suits it, such as "45 min", "7 h" or "2.5 days"."""
    if ms < 90 * MINUTE:
        return f"{ms / MINUTE:.0f} min"
    if ms < 2 * DAY:
        return f"{ms / HOUR:.0f} h"
    return f"{ms / DAY:.1f} days"


def lasted(start: int, end: int) -> str:
    """Write how long trouble lasted. Trouble that starts and ends at one time was seen in a single test."""
    return duration(end - start) if end > start else "1 test"


@lru_cache(maxsize=4096)
def moment(ms: int) -> str:
    """Write a time in UTC to the minute, such as "2026-03-02 14:05"."""
    return f"{as_datetime(ms):%Y-%m-%d %H:%M}"


def day(ms: int) -> str:
    """Write the date of a time in UTC, such as "2026-03-02"."""
    return f"{as_datetime(ms):%Y-%m-%d}"


def time_of_day(ms: int) -> str:
    """Write the hour and minute of a time in UTC, such as "14:05"."""
    return f"{as_datetime(ms):%H:%M}"


def period(start: int, end: int) -> str:
    """Write two times, such as "2026-03-02 14:05 to 16:00 UTC". The second has a date only on another day."""
    is_same_day = start // DAY == end // DAY
    until = time_of_day(end) if is_same_day else moment(end)
    return f"{moment(start)} to {until} UTC"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 link" or "1,200 links"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def times(count: int) -> str:
    """Write how often something happened: "once", "twice" or "3 times"."""
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def listed(names: Sequence[str], most: int = 3) -> str:
    """Join names as in "A, B and C". A longer list keeps `most` of them, as in "A, B, C and 5 more"."""
    shown = list(names)
    if len(names) > most + 1:  # One more name is no longer than "1 more".
        shown = [*names[:most], f"{len(names) - most} more"]
    if not shown:
        return ""
    leading = ", ".join(shown[:-1])
    return " and ".join(part for part in (leading, shown[-1]) if part)


def capitalised(text: str) -> str:
    """Begin a text with a capital letter, and leave the names in it as they are."""
    return text[:1].upper() + text[1:]


def as_sentence(text: str) -> str:
    """Turn a note or an error's message into a sentence."""
    return capitalised(text).removesuffix(".") + "."


def nearest_names(text: str, known: Iterable[str]) -> list[str]:
    """Return up to three known names that a user may have meant: those that hold the text, then those spelt like it."""
    wanted = text.lower().strip("*")
    spellings = {name.lower(): name for name in sorted(known)}
    holding = []
    if len(wanted) > 1:
        holding = sorted((name for name in spellings if wanted in name), key=len)
    spelt_alike = get_close_matches(wanted, spellings, n=_MOST_SUGGESTIONS, cutoff=0.4)
    nearest = list(dict.fromkeys([*holding, *spelt_alike]))
    return [spellings[name] for name in nearest[:_MOST_SUGGESTIONS]]


def suggestion(names: Sequence[str]) -> str:
    """Return the end of an error message that offers these names, or nothing if there are none."""
    if not names:
        return ""
    return f"; the nearest are {', '.join(names)}"


def link_name(src: str | None, dest: str | None, ip_version: int | None = None, test: str | None = None) -> str:
    """Name a link, such as "a → b" or "a → b (IPv6, rtt)". The missing end of a host view is called "many"."""
    name = f"{src or 'many'} → {dest or 'many'}"
    if src and src == dest:
        name = src
    notes = []
    if ip_version == 6:
        notes.append("IPv6")
    if variant_of(test):
        notes.append(variant_of(test))
    if not notes:
        return name
    return f"{name} ({', '.join(notes)})"


def listed_link_name(link: ListedLink) -> str:
    return link_name(link.src, link.dest, link.ip_version, link.test)


def hop_name(hop: ListedHop) -> str:
    """Name a hop with its AS number where that is known, such as "192.0.2.1 (AS513)"."""
    return f"{hop.hop} (AS{hop.asn})" if hop.asn else hop.hop


def owner(of_hop: HopOwner) -> str:
    """Name the owner of a hop. A network route's name mostly begins with its site's, which is then not repeated."""
    if of_hop.network.upper().startswith(of_hop.site.upper()):
        return of_hop.network
    return f"{of_hop.site}, {of_hop.network}"


def _with_note(sentence: str, note: str) -> str:
    return f"{sentence}: {note}" if note else sentence


def downtime(announced: AnnouncedDowntime) -> str:
    """Describe a downtime, such as "At risk at CERN, 2026-03-02 08:00 to 2026-03-02 12:00 UTC: new router"."""
    what = "Downtime" if announced.outage else "At risk"
    sentence = f"{what} at {announced.site}, {moment(announced.start)} to {moment(announced.end)} UTC"
    return _with_note(sentence, announced.description)


def outcome_line(metric: str, stages: str, behind_count: int, link_count: int) -> str:
    """Write a metric's levels around a fault, as in "Delay: 20 ms before, 35 ms during; 1 of 5 links stayed behind"."""
    line = f"{METRIC_NAMES[metric].capitalize()}: {stages}"
    if not behind_count:
        return line
    return f"{line}; {behind_count} of {counted(link_count, 'link')} stayed behind"


def ending(closed_reason: ClosedReason | None) -> str:
    """Return the words to put after a duration where the trouble did not simply end, such as ", muted"."""
    return _ENDINGS.get(closed_reason, "")


def problem_ending(closed_reason: ClosedReason | None) -> str:
    """Return the words for a standing problem that has left the list without being mended."""
    return _PROBLEM_ENDINGS.get(closed_reason, "")


def mark(verb: str, given: Mark) -> str:
    """Describe an operator's mark, such as "Judged real by kim at 2026-03-02 14:05 UTC: a cut fibre"."""
    if isinstance(given, Judgement) and given.verdict in _RULINGS:
        verb = f"{verb} {_RULINGS[given.verdict]}{_true_cause_and_place(given)}"
    return _with_note(f"{verb} by {given.by} at {moment(given.at)} UTC", given.note)


def _true_cause_and_place(judgement: Judgement) -> str:
    """Write what a judgement says beside its verdict, such as " (cause: congestion; place: SITE-04)"."""
    parts = []
    if judgement.cause:
        parts.append(f"cause: {CAUSE_NAMES.get(judgement.cause, judgement.cause)}")
    if judgement.place:
        parts.append(f"place: {judgement.place}")
    return f" ({'; '.join(parts)})" if parts else ""


def marks(verb: str, latest: Acknowledgement | Judgement | Acceptance | None) -> list[str]:
    """Describe each mark that a record's field shows, oldest first."""
    if not latest:
        return []
    return [mark(verb, given) for given in (*latest.earlier, latest)]


def mute(listed_mute: Mapping[str, object]) -> str:
    """Describe a mute, from the fields that `meshsift mutes` prints of it."""
    verb = "Was muted" if listed_mute.get("ended") else "Muted"
    return f"{verb} by {listed_mute['by']}: {listed_mute['what']}. Reason: {listed_mute['reason']}"


def printable(text: str) -> str:
    """Replace control characters by spaces. In a name they could move a cursor, or start a new mail header."""
    if text.isprintable():
        return str(text)
    return "".join(character if character.isprintable() else " " for character in text)


def spreadsheet_text(text: str) -> str:
    """Put a quote before text that starts like a formula, since a spreadsheet would run it."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        return "'" + text
    return text
