"""Finds an archive from the address that someone has at hand: where it answers, and in which profile."""

from collections.abc import Iterator
from http import HTTPStatus
from urllib.parse import urlsplit

from ....conf import InputError, ServiceError
from ....conf.connections import Archive
from ...clients.replies import Malformed
from ...clients.search import Client, Refused, Untrusted, path_of
from .profiles import PROFILES, TRACE_STREAM, profile_for

_TOOLKIT_PATH = "/opensearch"  # where a perfSONAR toolkit serves its archive
_LOGIN_NEEDED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


def _addresses(url: str) -> list[str]:
    """Return where the archive may be. The URL may be its own, a toolkit's home page, or a page of its Grafana."""
    host = urlsplit(url)._replace(path="", query="", fragment="").geturl()
    return list(dict.fromkeys([url, url + _TOOLKIT_PATH, host + _TOOLKIT_PATH]))


def _candidates(given: Archive) -> Iterator[Archive]:
    """Yield each address in each profile, the user's own first. Only that one keeps the user's indices and fields."""
    for url in _addresses(str(given.url)):
        yield given.model_copy(update={"url": url})
        for profile in sorted(PROFILES.keys() - {given.profile}):
            yield given.model_copy(update={"url": url, "profile": profile, "indices": {}, "fields": {}})


def _has_measurements(archive: Archive) -> bool:
    """Tell whether the archive has any result other than traceroutes."""
    streams = profile_for(archive).streams
    measuring = [stream for name, stream in streams.items() if name != TRACE_STREAM]
    indices = [stream.index for stream in measuring if stream.index]
    client = Client(archive.impatient(), "archive")
    path = path_of(",".join(indices), "_search")
    reply = client.request("POST", path, {"size": 0, "terminate_after": 1}, ignore_unavailable="true")
    if "hits" not in reply:
        raise Refused("some other server answers", status=HTTPStatus.OK, kind="")
    return client.total(client.whole(reply)) > 0


def _not_found(given: Archive, empty_urls: list[str], locked_urls: list[str]) -> InputError:
    """Return the error that tells the user best why no archive was found.

    An empty archive comes before a locked one: an anonymous reader is refused the other profile's indices, which
    says nothing of its own.
    """
    if empty_urls:
        return InputError(
            f"the archive at {empty_urls[0]} has no latency or throughput results yet;"
            " have some tests archived there and try again, or see `meshsift demo` meanwhile"
        )
    if locked_urls:
        trouble = "refuses this login; check" if given.username or given.api_key else "needs a login; set"
        return InputError(f"{locked_urls[0]} {trouble} MESHSIFT_ARCHIVE__USERNAME and MESHSIFT_ARCHIVE__PASSWORD")
    return InputError(
        f"no OpenSearch or Elasticsearch answers at {given.url}, nor under {_TOOLKIT_PATH};"
        " give the archive's own address, such as https://HOST/opensearch"
    )


def find_archive(given: Archive) -> Archive:
    """Return the settings with the address and the profile that have measurements. Nothing is written anywhere."""
    empty_urls = []
    locked_urls = []
    for archive in _candidates(given):
        try:
            if _has_measurements(archive):
                return archive
            empty_urls.append(str(archive.url))
        except Untrusted:
            raise InputError(
                f"the certificate of {given.url} is not trusted, as is usual on a toolkit;"
                " add --insecure to go on without checking it, or --set archive.ca_file=FILE"
            ) from None
        except Refused as refusal:
            if refusal.status in _LOGIN_NEEDED:
                locked_urls.append(str(archive.url))
        except Malformed:
            raise
        except ServiceError as error:
            reason = str(error).removesuffix("; check archive.url")
            raise ServiceError(f"{reason}; check the address, and that the archive runs") from None
    raise _not_found(given, empty_urls, locked_urls)
