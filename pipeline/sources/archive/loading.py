"""Puts measurements into an archive, in that archive's own schema."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from ....conf import InputError
from ....conf.connections import Archive
from ...clients.search import Action, Client, Refused, path_of
from ...measurements.mesh import Link, Mesh
from ...records.encoding import Json
from ...records.series import RTT, UDP, LinkKey, link_key, streams_of
from .documents import DocumentWriter, index_of
from .profiles import is_perfsonar5

_DOCUMENTS_AT_ONCE = 20_000


def _refuse_mixed_kinds(links: Sequence[Link], archive: Archive) -> None:
    """Refuse links that differ only in their kind of test, where the archive's schema would make them one."""
    links_by_ends: dict[LinkKey, list[Link]] = defaultdict(list)
    for link in links:
        is_kept_apart = is_perfsonar5(archive) and (link.test in (RTT, UDP) or streams_of(link.test))
        if not is_kept_apart:
            links_by_ends[link_key(link.src, link.dest, link.ip_version)].append(link)
    for alike in links_by_ends.values():
        if len(alike) > 1:
            raise InputError(
                f"the {archive.profile} schema cannot keep the kinds of test on {alike[0].name} apart; load one kind"
            )


def _create_unless_there(client: Client, index: str, mapping: Json) -> None:
    """Create an index that does not exist yet. Where perfSONAR's own template claims the name, it is a data stream."""
    if client.field_types(index, ["_id"]) is not None:
        return
    try:
        client.put_with_layout(path_of(index), {"mappings": mapping, "settings": {"auto_expand_replicas": "0-1"}})
    except Refused as refusal:
        if "data stream" not in str(refusal):
            raise
        client.request("PUT", "/_data_stream" + path_of(index))


def _send(client: Client, actions: list[Action]) -> None:
    """Write documents, and raise with the first reason if the archive refuses any."""
    if reasons := client.bulk(actions):
        raise InputError(f"the archive refused {len(reasons):,} documents: {next(iter(reasons.values()))}")


def load(mesh: Mesh, archive: Archive, progress: Callable[[int, int], None] | None = None) -> int:
    """Write the mesh to the archive, and return the number of documents sent.

    After each link, `progress` is told how many links are done, and how many there are.
    """
    client = Client(archive, "archive")
    writer = DocumentWriter(archive)
    _refuse_mixed_kinds(mesh.links, archive)
    streams = [stream for stream in writer.profile.streams.values() if stream.index]
    for stream in streams:
        _create_unless_there(client, index_of(stream), writer.mapping(stream))

    pending: list[Action] = []
    sent = 0
    for link_number in range(len(mesh.links)):
        for stream in streams:
            pending += writer.actions(mesh, link_number, stream)
        is_last = link_number == len(mesh.links) - 1
        if is_last or len(pending) >= _DOCUMENTS_AT_ONCE:
            _send(client, pending)
            sent += len(pending)
            pending = []
        if progress:
            progress(link_number + 1, len(mesh.links))
    client.request("POST", path_of(",".join(map(index_of, streams)), "_refresh"))
    return sent
