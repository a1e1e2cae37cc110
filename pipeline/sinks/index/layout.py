"""Creating the results indices, and giving those of an earlier release the fields of this one."""

import logging
from functools import partial

from ....conf.templates import PROPERTIES, index_layout, index_template
from ...clients.search import Refused, path_of
from ...store.kinds import TICK_KINDS, RecordKind
from ...store.store import Store
from .index import FORBIDDEN, ResultsIndex

log = logging.getLogger(__name__)
# Each stands for an object that an earlier release's index may lack.
_LATER_INNER_FIELDS = {
    RecordKind.INTERVALS: ["hops_left.hop"],
    RecordKind.INCIDENTS: ["hops_left.hop", "follows.problem_id"],
}


def install_template(index: ResultsIndex, kind: RecordKind) -> None:
    as_template = partial(index_template, index.base_name, kind)
    index.client.put_with_layout(f"/_index_template/{index.name(kind)}", index_layout(kind), as_template)


def create_if_missing(index: ResultsIndex, kind: RecordKind) -> bool:
    """Create the index and its template if the index is missing, and say whether it was."""
    if index.exists(kind):
        return False
    try:
        install_template(index, kind)
    except Refused as refusal:
        if refusal.status != FORBIDDEN:  # An account with the least privileges leaves templates to `meshsift setup`.
            raise
    try:
        index.client.put_with_layout(path_of(index.name(kind)), index_layout(kind))
    except Refused as refusal:
        if refusal.kind != "resource_already_exists_exception":
            raise
    return True


def lacks_fields(index: ResultsIndex, kind: RecordKind) -> bool:
    """Say whether the index is of an earlier release. Such an index keeps newer fields, but cannot search them."""
    wanted = [name for name, field in PROPERTIES[kind].items() if field.get("type") in ("keyword", "integer")]
    wanted += _LATER_INNER_FIELDS.get(kind, [])
    searchable = index.client.field_types(index.name(kind), wanted) or {}
    return any(name not in searchable for name in wanted)


def add_fields(index: ResultsIndex, kind: RecordKind, store: Store) -> None:
    """Give the index the fields of this release. Records that were sent before those existed will be sent again.

    Standing problems need no mark for that, since each audit changes the open ones.
    """
    if kind in TICK_KINDS and lacks_fields(index, kind):
        store.tables[kind].unsent.mark_all()
    index.client.request("PUT", path_of(index.name(kind), "_mapping"), index_layout(kind)["mappings"])


def upgrade_once(index: ResultsIndex, kind: RecordKind, store: Store) -> None:
    """Upgrade an index of an earlier release. An account with the least privileges is told to run `setup` instead."""
    if kind in index.upgraded:
        return
    try:
        if lacks_fields(index, kind):
            install_template(index, kind)
            add_fields(index, kind, store)
    except Refused as refusal:
        if refusal.status != FORBIDDEN:
            raise
        log.warning("%s is of an earlier release; run `meshsift setup` to search its new fields", index.name(kind))
    index.upgraded.add(kind)
