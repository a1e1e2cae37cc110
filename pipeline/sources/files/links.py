"""Works out which link each row of a table is of."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....models.compiled import Array
from ...measurements.mesh import Link
from ...records.series import UDP
from .cells import as_text, distinct_rows, names_in
from .columns import ColumnRole, Roles
from .kinds import kinds_of_test
from .notes import Context, shown

_NAMING_ROLES = (
    ColumnRole.SRC,
    ColumnRole.DEST,
    ColumnRole.LINK,
    ColumnRole.SRC_SITE,
    ColumnRole.DEST_SITE,
    ColumnRole.IP_VERSION,
    ColumnRole.IPV6,
    ColumnRole.TEST,
    ColumnRole.REVERSE,
    ColumnRole.UDP,
)
_ARROW = re.compile(r"\s*(?:-+>|=>|→|›| to )\s*")  # noqa: RUF001
_TRUE = ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux")
_SIX = ("6", "6.0", "ipv6")
_FOUR = ("4", "4.0", "ipv4")


class _Ends(NamedTuple):
    """A name for each end of each row; "" where there is none."""

    src: "pd.Series[str]"
    dest: "pd.Series[str]"


def link_named(name: str) -> Link:
    """Return the link that a name such as `source -> destination` stands for. Any other name is both of its ends."""
    ends = _ARROW.split(name)
    if len(ends) == 2 and all(ends):
        src, dest = ends
        return Link(src, dest)
    return Link(name, name)


def _names(frame: pd.DataFrame, roles: Roles, role: ColumnRole) -> "pd.Series[str]":
    """Return each row's text for this role, or "" if it has none."""
    return names_in(frame, roles.get(role, []))


def _is_true(frame: pd.DataFrame, roles: Roles, role: ColumnRole) -> "pd.Series[bool]":
    """Mark the rows that say yes in the column of this role."""
    return _names(frame, roles, role).str.lower().isin(_TRUE)


def _hosts(frame: pd.DataFrame, roles: Roles, sites: _Ends, context: Context) -> _Ends:
    """Return each row's hosts. Without columns for them, they come from a link's name, the sites or the file's name."""
    if ColumnRole.SRC in roles:
        return _Ends(_names(frame, roles, ColumnRole.SRC), _names(frame, roles, ColumnRole.DEST))

    default_name = context.options.name or context.name
    if ColumnRole.DEST in roles:  # one machine's tests of several targets
        context.assume("there is no 'src' column, so a host column or the file's name is the source")
        probers = _names(frame, roles, ColumnRole.LINK).replace("", default_name)
        return _Ends(probers, _names(frame, roles, ColumnRole.DEST))

    if ColumnRole.LINK in roles:
        names = _names(frame, roles, ColumnRole.LINK)
        links = {name: link_named(name) for name in names.unique()}
        sources = names.map({name: link.src for name, link in links.items()})
        destinations = names.map({name: link.dest for name, link in links.items()})
        return _Ends(sources, destinations)

    has_both_sites = sites.src.ne("") & sites.dest.ne("")
    return _Ends(sites.src.where(has_both_sites, default_name), sites.dest.where(has_both_sites, default_name))


def _ip_versions(frame: pd.DataFrame, roles: Roles, context: Context) -> Array:
    """Return 4 or 6 for each row, from a column of versions or a yes-or-no column `ipv6`. The default is 4."""
    role = ColumnRole.IP_VERSION if ColumnRole.IP_VERSION in roles else ColumnRole.IPV6
    if role not in roles:
        return np.full(len(frame), 4)
    words_for_six = _TRUE if role is ColumnRole.IPV6 else _SIX
    words_for_four = _FALSE if role is ColumnRole.IPV6 else _FOUR
    text = as_text(frame[roles[role][0].header], context).str.lower().fillna("")
    unknown = text[~text.isin([*words_for_six, *words_for_four, ""])]
    if len(unknown):
        raise context.error(
            f"{shown(unknown.iloc[0])} in column {role} is neither {words_for_six[0]} nor {words_for_four[0]}"
        )
    return np.where(text.isin(words_for_six), 6, 4)


def _link_table(frame: pd.DataFrame, roles: Roles, context: Context) -> pd.DataFrame:
    """Return the fields of each row's link. In a reverse test the destination sends, so its ends are swapped."""
    sites = _Ends(_names(frame, roles, ColumnRole.SRC_SITE), _names(frame, roles, ColumnRole.DEST_SITE))
    hosts = _hosts(frame, roles, sites, context)
    is_reverse = _is_true(frame, roles, ColumnRole.REVERSE)
    is_udp = _is_true(frame, roles, ColumnRole.UDP)
    return pd.DataFrame(
        {
            "src": hosts.src.mask(is_reverse, hosts.dest),
            "dest": hosts.dest.mask(is_reverse, hosts.src),
            "ip_version": _ip_versions(frame, roles, context),
            "src_site": sites.src.mask(is_reverse, sites.dest),
            "dest_site": sites.dest.mask(is_reverse, sites.src),
            "test": kinds_of_test(frame, roles, context).mask(is_udp, UDP),
        }
    )


def links_of(frame: pd.DataFrame, roles: Roles, context: Context) -> tuple[list[Link], Array]:
    """Return the links of a table, and each row's number among them; that is -1 for a row without both hosts."""
    if ColumnRole.SRC in roles and ColumnRole.DEST not in roles:
        raise context.error("has only one end of each link: no 'dest' column; name it with --column dest=NAME")
    headers: list[str] = []
    for role in _NAMING_ROLES:
        headers += [column.header for column in roles.get(role, [])]
    distinct, distinct_of_row = distinct_rows(frame, headers)

    # Rows that are spelt differently may still be of one link.
    table = _link_table(distinct, roles, context)
    link_of_distinct = table.groupby(list(table.columns), sort=False).ngroup().to_numpy()

    links: list[Link] = []
    kept_numbers = []
    for src, dest, version, src_site, dest_site, test in table.drop_duplicates().to_numpy().tolist():
        if src and dest:
            kept_numbers.append(len(links))
            links.append(Link(src, dest, int(version), src_site or None, dest_site or None, test or None))
        else:
            kept_numbers.append(-1)
    return links, np.array(kept_numbers, np.int64)[link_of_distinct][distinct_of_row]
