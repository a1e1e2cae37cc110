"""From the address that someone has at hand to an archive: where it answers, and in which profile."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from ....conf import InputError, ServiceError
from ....conf.connections import Archive
from ...clients.search import Client, Refused, Untrusted
from .profiles import PROFILES, profile_for

_TOOLKIT_PATH = "/opensearch"


def _addresses(url: str) -> Iterator[str]:
    """It may be that of the toolkit's home page, or of a page in its Grafana."""
    host = urlsplit(url)._replace(path="", query="", fragment="").geturl()
    yield from dict.fromkeys([url, url + _TOOLKIT_PATH, host + _TOOLKIT_PATH])


def _in_each_profile(archive: Archive) -> Iterator[Archive]:
    """The user's indices and fields belong to the user's profile."""
    yield archive
    for name in sorted(PROFILES.keys() - {archive.profile}):
        yield archive.model_copy(update={"profile": name, "indices": {}, "fields": {}})


def _has_measurements(archive: Archive) -> bool:
    streams = profile_for(archive).streams
    indices = ",".join(each.index for name, each in streams.items() if each.index and name != "trace")
    body = {"size": 0, "terminate_after": 1}
    reply = Client(archive.impatient(), "archive").search(indices, body, ignore_unavailable="true")
    if "hits" not in reply:
        raise Refused("some other server answers", 200, "")
    return bool(reply["hits"]["total"]["value"])


def find_archive(given: Archive) -> Archive:
    """With the address and the profile that have measurements. It only searches."""
    empty = locked = None
    for url in _addresses(str(given.url)):
        for archive in _in_each_profile(given.model_copy(update={"url": url})):
            try:
                if _has_measurements(archive):
                    return archive
                # An anonymous reader is refused the other profile's indices, which says nothing of its own.
                empty = empty or url
            except Untrusted:
                raise InputError(
                    f"the certificate of {given.url} is not trusted, as is usual on a toolkit;"
                    " add --insecure to go on without checking it, or --set archive.ca_file=FILE"
                ) from None
            except Refused as refusal:
                locked = locked or (url if refusal.status in (401, 403) else None)
            except ServiceError as error:
                reason = str(error).removesuffix("; check archive.url")
                raise ServiceError(f"{reason}; check the address, and that the archive runs") from None
    if empty:
        raise InputError(
            f"the archive at {empty} has no latency or throughput results yet;"
            " have some tests archived there and try again, or see `meshsift demo` meanwhile"
        )
    if locked:
        trouble = "refuses this login; check" if given.username or given.api_key else "needs a login; set"
        raise InputError(f"{locked} {trouble} MESHSIFT_ARCHIVE__USERNAME and MESHSIFT_ARCHIVE__PASSWORD")
    raise InputError(
        f"no OpenSearch or Elasticsearch answers at {given.url}, nor under {_TOOLKIT_PATH};"
        " give the archive's own address, such as https://HOST/opensearch"
    )
