"""From a table with any headers to links and samples."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ....conf.times import now
from ....models.compiled import Array
from ...measurements.cleaning import to_samples
from ...measurements.mesh import CHANNELS, Link, Samples
from ...measurements.paths import path_text
from ...records.series import RTT, UDP
from .columns import VALUE_ROLES, Column, assign_roles, plain, role_of, split_unit
from .kinds import parted, said_by_header, tests_in
from .notes import Context, shown
from .numbers import as_text, read_numbers, unit_scale
from .timestamps import NO_TIME, plausible, read_times

Roles = dict[str, list[Column]]
_METRIC_OF = {"delay": "delay", "delay_mean": "delay", "delay_sd": "delay", "rtt": "delay"}
_LINK_ROLES = ("src", "dest", "link", "src_site", "dest_site", "ip_version", "ipv6", "test", "reverse", "udp")
_PATH_PARTS = ("hops", "ttls", "asns")
_ARROW = re.compile(r"\s*(?:-+>|=>|→|›| to )\s*")  # noqa: RUF001
_NO_NAME = ["", "-", "null", "(empty)", "(missing value)"]
_TRUE, _FALSE = (
    ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"),
    ("false", "f", "no", "n", "0", "0.0", "falsch", "faux"),
)


def _names(frame: pd.DataFrame, columns: list[Column]) -> "pd.Series[str]":
    """Each row's name from the best column that has one."""
    names = pd.Series("", index=frame.index, dtype="str")
    for column in reversed(columns):
        text = frame[column.header].astype("str").str.strip()
        names = text.where(text.notna() & ~text.isin(_NO_NAME), names)
    return names


def _ends_of(name: str) -> tuple[str, str]:
    """From `source -> destination`; any other name stands for both ends."""
    ends = _ARROW.split(name)
    return (ends[0], ends[1]) if len(ends) == 2 and all(ends) else (name, name)


def _ip_versions(frame: pd.DataFrame, roles: Roles, context: Context) -> Array:
    role = "ip_version" if "ip_version" in roles else "ipv6"
    if role not in roles:
        return np.full(len(frame), 4)
    text = as_text(frame[roles[role][0].header], context).str.lower().fillna("")
    six, four = (_TRUE, _FALSE) if role == "ipv6" else (("6", "6.0", "ipv6"), ("4", "4.0", "ipv4"))
    if len(strange := text[~text.isin([*six, *four, ""])]):
        raise context.error(f"{shown(strange.iloc[0])} in column {role} is neither {six[0]} nor {four[0]}")
    return np.where(text.isin(six), 6, 4)


def _distinct_rows(frame: pd.DataFrame, headers: list[str]) -> tuple[pd.DataFrame, Array]:
    """The first row of each combination of these columns, and every row's number among them."""
    numbers = np.zeros(len(frame), np.int64)
    for header in headers:
        column = frame[header]
        codes, distinct = pd.factorize(column.astype("str") if column.dtype == object else column)
        numbers *= len(distinct) + 1
        numbers += codes
        numbers = pd.factorize(numbers, size_hint=1024)[0]
    first = np.empty(numbers.max(initial=-1) + 1, np.int64)
    first[numbers[::-1]] = np.arange(len(frame) - 1, -1, -1)
    return frame.iloc[first], numbers


def _links(frame: pd.DataFrame, roles: Roles, context: Context) -> tuple[list[Link], Array]:
    """The links, and each row's link number; -1 for a row without both hosts."""
    if "src" in roles and "dest" not in roles:
        raise context.error("has only one end of each link: no 'dest' column; name it with --column dest=NAME")
    frame, numbers = _distinct_rows(frame, [column.header for role in _LINK_ROLES for column in roles.get(role, [])])
    ends = {role: _names(frame, roles.get(role, [])) for role in ("src", "dest", "src_site", "dest_site")}
    if "src" not in roles and "dest" in roles:  # one machine's tests of several targets
        prober = context.options.name or context.name
        ends["src"] = _names(frame, roles.get("link", [])).replace("", prober)
        context.assume("there is no 'src' column, so a host column or the file's name is the source")
    elif "src" not in roles and "link" in roles:
        names = _names(frame, roles["link"])
        pairs = {name: _ends_of(name) for name in names.unique()}
        for position, side in enumerate(("src", "dest")):
            ends[side] = names.map({name: pair[position] for name, pair in pairs.items()})
    elif "src" not in roles:
        name = context.options.name or context.name
        sites = ends["src_site"].ne("") & ends["dest_site"].ne("")
        ends |= {side: ends[f"{side}_site"].where(sites, name) for side in ("src", "dest")}
    reverse, udp = (_names(frame, roles.get(role, [])).str.lower().isin(_TRUE) for role in ("reverse", "udp"))
    swapped = dict(zip(("dest", "src", "dest_site", "src_site"), ends.values(), strict=True))
    tests = tests_in(_names(frame, roles.get("test", [])), context).replace("", said_by_header(roles)).mask(udp, UDP)
    table = pd.DataFrame({role: names.mask(reverse, swapped[role]) for role, names in ends.items()})
    table = table.assign(ip_version=_ip_versions(frame, roles, context), test=tests)
    numbers = table.groupby(list(table.columns), sort=False).ngroup().to_numpy()[numbers]
    rows = table.drop_duplicates().to_numpy().tolist()
    links = [
        Link(src, dest, int(version), one or None, other or None, test or None)
        for src, dest, one, other, version, test in rows
    ]
    whole = np.array([bool(link.src and link.dest) for link in links], bool)
    kept = [link for link, keep in zip(links, whole, strict=True) if keep]
    return kept, np.where(whole, np.cumsum(whole) - 1, -1)[numbers]


def _path_codes(frame: pd.DataFrame, header: str, roles: Roles, context: Context) -> Array:
    """The `ttls` and `asns` of an OSG export stand beside its hops."""
    headers = {"hops": header} | {role: roles[role][0].header for role in ("ttls", "asns") if role in roles}
    parts = pd.DataFrame({name: frame[each] for name, each in headers.items()})
    for name in parts.columns[parts.dtypes == object]:  # noqa: E721
        parts[name] = parts[name].map(_words, na_action="ignore")
    distinct, numbers = _distinct_rows(parts, list(headers))
    rows = distinct.assign(hops=as_text(distinct["hops"], context).fillna("")).to_dict("records")
    return np.array([context.paths.code(path_text(*(row.get(name) for name in _PATH_PARTS))) for row in rows])[numbers]


def _words(cell: Any) -> str:
    if not isinstance(cell, list | tuple | np.ndarray):
        return str(cell)
    return path_text(cell) if any(isinstance(each, dict) for each in cell) else " ".join(str(x) or "*" for x in cell)


def _readings(frame: pd.DataFrame, roles: Roles, context: Context) -> dict[str, Array]:
    readings: dict[str, Array] = {}
    for role in (*VALUE_ROLES, "sent", "retransmits", "bucket_width", "udp_sent", "udp_lost"):
        for column in roles.get(role, []):
            if role == "route":
                values = _path_codes(frame, column.header, roles, context)
            else:
                values = read_numbers(frame[column.header], column.unit, _METRIC_OF.get(role, role), context)
            readings[role] = np.where(np.isnan(readings[role]), values, readings[role]) if role in readings else values
    return readings


def _metric_of_column(header: str, column: "pd.Series[Any]", context: Context) -> tuple[str, str, str | None]:
    """For a column that is one link: the link's name, its metric and its unit."""
    name, unit = split_unit(header)
    for match in re.finditer(r"(?i)(?<![\w.-])(packet[ _]loss|[a-z_]+)(?![\w.-])", name):
        if (found := role_of(match[0])) and found[0] in VALUE_ROLES:
            return (name[: match.start()] + name[match.end() :]).strip(" :|/,"), found[0], unit
    sample = as_text(column, context).dropna().head(50).str.replace(r"^[-+\d.,\s]+", "", regex=True)
    units = [each for each in (unit, *sample) if each]
    by_unit = (m for each in units for m in ("delay", "packet_loss", "throughput") if unit_scale(each, m))
    metric = context.options.metric or str(next(by_unit, ""))
    if not metric:
        raise context.error(
            f"has no column of delay, packet_loss or throughput; name one with --column delay=NAME, or, if columns"
            f" such as {shown(header)} are each a link, say what they measure with --metric"
        )
    return name.strip(), metric, unit


def _from_wide(frame: pd.DataFrame, roles: Roles, times: Array, context: Context) -> tuple[list[Link], Samples]:
    """A column per link, named `source -> destination` or anything else."""
    used = {column.header for column in roles["timestamp"]}
    links: list[Link] = []
    parts = []
    for header in (each for each in frame.columns if each not in used and not each.startswith(" #")):
        name, role, unit = _metric_of_column(header, frame[header], context)
        if role == "route":
            values = _path_codes(frame, header, {}, context)
        else:
            values = read_numbers(frame[header], unit, _METRIC_OF.get(role, role), context)
        parts.append(to_samples(np.full(len(times), len(links)), times, {role: values}, context.notes.set_aside))
        links.append(Link(*_ends_of(name), test=RTT if role == "rtt" else None))
    if not links:
        raise context.error("has no column of delay, packet_loss or throughput")
    context.assume("each column is one link")
    return links, Samples.join(parts)


def _spread_values(frame: pd.DataFrame, roles: Roles, context: Context) -> pd.DataFrame:
    """One `value` column becomes a column per metric, from a `metric` column or the option."""
    value = roles["value"][0]
    suffix = f" ({value.unit})" if value.unit else ""
    kinds = _names(frame, roles.get("metric", []))
    known = [kind for kind in kinds.unique() if (found := role_of(kind)) and found[0] in VALUE_ROLES]
    if context.options.metric and not (known and kinds.nunique() > 1):
        return frame.assign(**{context.options.metric + suffix: frame[value.header]})
    if not known:
        raise context.error(f"does not say what column {shown(value.header)} measures; use --metric")
    context.notes.set_aside["rows of other metrics"] += int((~kinds.isin(known)).sum())
    return frame.assign(**{kind + suffix: frame[value.header].where(kinds == kind) for kind in known})


def _time_column(frame: pd.DataFrame, roles: Roles) -> "pd.Series[Any]":
    by_name = {plain(split_unit(column.header)[0]): frame[column.header] for column in roles["timestamp"]}
    if by_name.keys() == {"date", "time"} and by_name["time"].astype("str").str.match(r"\s*\d{1,2}:").any():
        return (by_name["date"].astype("str").str.strip() + " " + by_name["time"].astype("str")).rename("date and time")
    return frame[roles["timestamp"][0].header]


def _require_one_link(times: Array, readings: dict[str, Array], context: Context) -> None:
    """Many different values at each time are several links, told apart by a column that was not recognised."""
    for role, values in readings.items():
        rows = pd.DataFrame({"time": times, role: values}).dropna().drop_duplicates()
        if rows["time"].duplicated().sum() > max(len(rows) // 5, 5):
            raise context.error(
                f"has several values of {role} at the same times; name the columns that tell links apart with"
                " --column src=NAME and --column dest=NAME, or --column link=NAME"
            )


def interpret(frame: pd.DataFrame, context: Context) -> tuple[list[Link], Samples]:
    frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex) or "timestamp" in frame).rename(columns=str)
    if frame.columns.has_duplicates:
        raise context.error(f"has two columns called {shown(frame.columns[frame.columns.duplicated()][0])}")
    roles, set_aside = assign_roles(frame.columns, context), context.notes.set_aside
    if "timestamp" not in roles:
        have = ", ".join(map(shown, frame.columns[:12]))
        if all(re.fullmatch(r"[-+\d.:/TZ e]*( #\d+)?", header) for header in frame.columns[[0, -1]]):
            raise context.error(f"has no header: its first row is {have}. Add one, such as timestamp,delay")
        raise context.error(f"has no 'timestamp' column, only {have}; name it with --column timestamp=NAME")
    column = _time_column(frame, roles)
    if pd.api.types.is_string_dtype(column):  # a header repeated where files were joined, and empty rows
        blank = frame.astype("str").fillna("").apply(lambda each: each.str.strip().eq("")).all(axis=1)
        blank |= frame.iloc[:, 0].astype("str").str.match(r"#(group|datatype|default)$")  # InfluxDB's annotations
        frame = frame[~blank & (column.str.strip("\ufeff ") != column.name)]
        column = column[frame.index]
    times = read_times(column, roles["timestamp"][0].unit, context)
    usable = plausible(times, now())
    set_aside["rows without a readable time"] += int((times == NO_TIME).sum())
    set_aside["rows dated before 1995 or over a year ahead"] += int((~usable & (times != NO_TIME)).sum())
    if len(times) and not usable.any():
        raise context.error(f"no row has a usable time; the first is {shown(column.iloc[0])}")
    if not usable.all():
        frame, times = frame[usable], times[usable]

    if not roles.keys() & {*VALUE_ROLES} - {"delay_sd"}:
        if "value" in roles:
            frame = _spread_values(frame, roles, context)
            roles = assign_roles(frame.columns, context)
        elif roles.keys() & {"src", "dest", "link"}:
            raise context.error("has no column of delay, packet_loss or throughput; name one with --column delay=NAME")
        else:
            return _from_wide(frame, roles, times, context)
    links, numbers = _links(frame, roles, context)
    named = numbers >= 0
    set_aside["rows without both hosts"] += int((~named).sum())
    rows = slice(None) if named.all() else named  # a slice copies nothing
    readings = {role: values[rows] for role, values in _readings(frame, roles, context).items()}
    if "src" not in roles and (len(links) == 1 or "dest" in roles):
        _require_one_link(times[rows] * len(links) + numbers[rows], readings, context)
    if len(kinds := parted(links, numbers[rows], readings)) == 1:
        return links, to_samples(numbers[rows], times[rows], readings, set_aside)
    parts = [
        to_samples(numbers[rows] + n * len(links), times[rows], own, set_aside) for n, (_, own) in enumerate(kinds)
    ]
    both, samples = [link for some, _ in kinds for link in some], Samples.join(parts)
    used = np.bincount(samples.series // len(CHANNELS), minlength=len(both)) > 0
    used[: len(links)] |= ~used[len(links) :]  # a link without values is still told of
    return [link for link, keep in zip(both, used, strict=True) if keep], samples.renumbered(np.cumsum(used) - 1)
