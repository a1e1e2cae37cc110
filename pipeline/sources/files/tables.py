"""Turns a table with any headers into links and samples."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ....conf import InputError
from ....conf.times import now
from ....models.compiled import Array
from ...measurements.cleaning import to_samples
from ...measurements.mesh import CHANNELS, Link, Samples
from .cells import names_in
from .columns import VALUE_ROLES, ColumnRole, Roles, assign_roles, plain, role_of, split_unit
from .kinds import split_off_pings
from .links import links_of
from .notes import Context, shown
from .readings import Readings, readings_of
from .streams import split_off_throughput, streams_in
from .timestamps import NO_TIME, plausible, read_times
from .wide import read_wide

_ENOUGH_TO_MEASURE = set(VALUE_ROLES) - {ColumnRole.DELAY_SD}  # jitter alone is of no use
_LOOKS_LIKE_DATA = re.compile(r"[-+\d.:/TZ e]*( #\d+)?")  # a number or a time, perhaps numbered as a repeated header
_INFLUX_ANNOTATION = r"#(group|datatype|default)$"
_MOST_HEADERS_LISTED = 12


def with_plain_headers(frame: pd.DataFrame, context: Context) -> pd.DataFrame:
    """Return the frame with distinct text headers, and with its index as a column if that may hold the time."""
    index_is_useless = isinstance(frame.index, pd.RangeIndex) or "timestamp" in frame
    frame = frame.reset_index(drop=index_is_useless).rename(columns=str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise context.error(f"has two columns called {shown(repeated[0])}")
    return frame


def _no_time_column(headers: list[str], context: Context) -> InputError:
    """Return the error for a table without a time column. Headers that look like data mean that it has no header."""
    if not headers:
        return context.error("has no columns")
    listed = ", ".join(map(shown, headers[:_MOST_HEADERS_LISTED]))
    if _LOOKS_LIKE_DATA.fullmatch(headers[0]) and _LOOKS_LIKE_DATA.fullmatch(headers[-1]):
        return context.error(f"has no header: its first row is {listed}. Add one, such as timestamp,delay")
    return context.error(f"has no 'timestamp' column, only {listed}; name it with --column timestamp=NAME")


def _time_column(frame: pd.DataFrame, roles: Roles) -> "pd.Series[Any]":
    """Return the best time column. A column `date` and a column `time` with the time of day are joined into one."""
    by_name = {}
    for column in roles[ColumnRole.TIMESTAMP]:
        name, _ = split_unit(column.header)
        by_name[plain(name)] = frame[column.header]
    if by_name.keys() == {"date", "time"}:
        times_of_day = by_name["time"].astype("str")
        if times_of_day.str.match(r"\s*\d{1,2}:").any():
            dates = by_name["date"].astype("str").str.strip()
            return (dates + " " + times_of_day).rename("date and time")
    return frame[roles[ColumnRole.TIMESTAMP][0].header]


def _data_rows(frame: pd.DataFrame, time_column: "pd.Series[Any]") -> pd.DataFrame:
    """Leave out empty rows, InfluxDB's annotations, and a header that is repeated where files were joined."""
    is_empty = frame.astype("str").fillna("").apply(lambda cells: cells.str.strip().eq("")).all(axis=1)
    is_annotation = frame.iloc[:, 0].astype("str").str.match(_INFLUX_ANNOTATION)
    is_no_header = time_column.str.strip("\ufeff ") != time_column.name
    data_rows: pd.DataFrame = frame[~(is_empty | is_annotation) & is_no_header]
    return data_rows


def timed_rows(frame: pd.DataFrame, roles: Roles, context: Context) -> tuple[pd.DataFrame, Array]:
    """Return the rows that have a usable time, and their times in ms. The others are counted as set aside."""
    time_column = _time_column(frame, roles)
    if pd.api.types.is_string_dtype(time_column):
        frame = _data_rows(frame, time_column)
        time_column = time_column[frame.index]
    times = read_times(time_column, roles[ColumnRole.TIMESTAMP][0].unit, context)

    has_time = times != NO_TIME
    usable = plausible(times, now())
    context.notes.set_aside["rows without a readable time"] += int((~has_time).sum())
    context.notes.set_aside["rows dated before 1995 or over a year ahead"] += int((has_time & ~usable).sum())
    if usable.all():
        return frame, times
    if not usable.any():
        raise context.error(f"no row has a usable time; the first is {shown(time_column.iloc[0])}")
    return frame[usable], times[usable]


def _with_a_column_per_metric(frame: pd.DataFrame, roles: Roles, context: Context) -> pd.DataFrame:
    """Spread a `value` column over a column for each metric, as a `metric` column or `--metric` says."""
    value_column = roles[ColumnRole.VALUE][0]
    values = frame[value_column.header]
    unit_suffix = f" ({value_column.unit})" if value_column.unit else ""
    metrics = names_in(frame, roles.get(ColumnRole.METRIC, []))
    known_metrics = [metric for metric in metrics.unique() if role_of(metric) in VALUE_ROLES]

    rows_name_their_metrics = bool(known_metrics) and metrics.nunique() > 1
    if context.options.metric and not rows_name_their_metrics:
        return frame.assign(**{context.options.metric + unit_suffix: values})
    if not known_metrics:
        raise context.error(f"does not say what column {shown(value_column.header)} measures; use --metric")
    context.notes.set_aside["rows of other metrics"] += int((~metrics.isin(known_metrics)).sum())
    return frame.assign(**{metric + unit_suffix: values.where(metrics == metric) for metric in known_metrics})


def _refuse_hidden_links(moments: Array, readings: Readings, context: Context) -> None:
    """Refuse a table in which a link often has several values at one time. `moments` numbers each link and time.

    Such a link is really several, which are told apart by a column that was not recognised.
    """
    for role, values in readings.items():
        rows = pd.DataFrame({"moment": moments, "value": values}).dropna().drop_duplicates()
        tolerated = max(len(rows) // 5, 5)
        if rows["moment"].duplicated().sum() > tolerated:
            raise context.error(
                f"has several values of {role} at the same times; name the columns that tell links apart with"
                " --column src=NAME and --column dest=NAME, or --column link=NAME"
            )


def _with_pings_apart(
    links: list[Link], link_numbers: Array, times: Array, readings: Readings, context: Context
) -> tuple[list[Link], Samples]:
    """Return the links and samples of a table with round-trip times, which become links of their own."""
    split = split_off_pings(links, link_numbers, readings)
    other_samples = to_samples(link_numbers, times, split.other_readings, context.notes.set_aside)
    ping_samples = to_samples(link_numbers + len(links), times, split.ping_readings, context.notes.set_aside)
    all_links = links + split.ping_links
    samples = Samples.join([other_samples, ping_samples])

    keep = np.bincount(samples.series // len(CHANNELS), minlength=len(all_links)) > 0
    has_pings = keep[len(links) :]
    keep[: len(links)] |= ~has_pings  # a link with no values at all stays, so that the user is told of it
    kept_links = [link for link, is_kept in zip(all_links, keep, strict=True) if is_kept]
    return kept_links, samples.renumbered(np.cumsum(keep) - 1)


def _links_and_samples(
    links: list[Link], link_numbers: Array, times: Array, readings: Readings, context: Context
) -> tuple[list[Link], Samples]:
    if ColumnRole.RTT in readings:
        return _with_pings_apart(links, link_numbers, times, readings, context)
    return links, to_samples(link_numbers, times, readings, context.notes.set_aside)


def _read_long(frame: pd.DataFrame, roles: Roles, times: Array, context: Context) -> tuple[list[Link], Samples]:
    """Return the links and samples of a table that has a column for each metric, and a row for each link and time."""
    links, link_numbers = links_of(frame, roles, context)
    has_link = link_numbers >= 0
    context.notes.set_aside["rows without both hosts"] += int((~has_link).sum())
    readings = readings_of(frame, roles, context)
    if not has_link.all():
        link_numbers = link_numbers[has_link]
        times = times[has_link]
        readings = {role: values[has_link] for role, values in readings.items()}

    source_was_assumed = ColumnRole.SRC not in roles and (len(links) == 1 or ColumnRole.DEST in roles)
    if source_was_assumed:
        _refuse_hidden_links(times * len(links) + link_numbers, readings, context)
    # A column of tests that the user has named parts the series by itself.
    counts_streams = ColumnRole.STREAMS in roles and ColumnRole.TEST not in context.options.columns
    if not (counts_streams and ColumnRole.THROUGHPUT in readings):
        return _links_and_samples(links, link_numbers, times, readings, context)

    streams = streams_in(frame, roles[ColumnRole.STREAMS])[has_link]
    split = split_off_throughput(links, link_numbers, streams, times, readings, context)
    links, samples = _links_and_samples(links, link_numbers, times, split.other_readings, context)
    rates = split.samples.renumbered(len(links) + np.arange(len(split.links)))
    return links + split.links, Samples.join([samples, rates])


def interpret(frame: pd.DataFrame, context: Context) -> tuple[list[Link], Samples]:
    """Return the links and samples of a table, which has a column per metric, one `value` column, or one per link."""
    frame = with_plain_headers(frame, context)
    roles = assign_roles(frame.columns, context)
    if ColumnRole.TIMESTAMP not in roles:
        raise _no_time_column(list(frame.columns), context)
    frame, times = timed_rows(frame, roles, context)

    if roles.keys() & _ENOUGH_TO_MEASURE:
        return _read_long(frame, roles, times, context)
    if ColumnRole.VALUE in roles:
        frame = _with_a_column_per_metric(frame, roles, context)
        return _read_long(frame, assign_roles(frame.columns, context), times, context)
    if roles.keys() & {ColumnRole.SRC, ColumnRole.DEST, ColumnRole.LINK}:
        raise context.error("has no column of delay, packet_loss or throughput; name one with --column delay=NAME")
    return read_wide(frame, roles, times, context)
