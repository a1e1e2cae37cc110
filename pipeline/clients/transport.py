"""Opens connections: through the right proxy for any URL, and through Elastic's client for a cluster's nodes."""

import io
import ssl
import urllib.request
from functools import partial
from ipaddress import ip_address
from typing import Any
from urllib.parse import unquote, urlsplit

import urllib3
from elastic_transport import NodeConfig, Transport, Urllib3HttpNode
from elastic_transport.client_utils import url_to_node_config
from pydantic import SecretStr

from ...conf import InputError
from ...conf.connections import NO_PROXY, Cluster, host_in_url, without_credentials
from ...conf.times import SECOND
from .bounded import TooLong, read_up_to, unpack_up_to
from .deadline import deadline

# A page of 10,000 traceroutes, which is the longest reply of an archive, has a fifth of this at most.
MAX_REPLY_BYTES = 256 << 20
_CONNECTIONS_PER_NODE = 8


def is_loopback(host: str | None) -> bool:
    """Tell whether the host is `localhost` or a loopback address."""
    try:
        return ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"


def pool_for(url: str, proxy: SecretStr | None, **options: Any) -> urllib3.PoolManager:
    """Return a pool for the URL that uses the given proxy, or else the environment's. `options` go to urllib3."""
    proxy_url = proxy.get_secret_value() if proxy else _proxy_in_environment(url)
    if not proxy_url or proxy_url == NO_PROXY:
        return urllib3.PoolManager(**options)

    if "://" not in proxy_url:
        proxy_url = f"http://{proxy_url}"
    parts = urlsplit(proxy_url)
    if parts.scheme not in ("http", "https"):
        raise InputError(f"a {parts.scheme} proxy is not supported; use an http or https one, or set proxy to none")
    login = None
    if parts.username:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    headers = urllib3.make_headers(proxy_basic_auth=login)
    return urllib3.ProxyManager(without_credentials(parts.geturl()), proxy_headers=headers, **options)


def _proxy_in_environment(url: str) -> str | None:
    """Return the proxy that HTTPS_PROXY, HTTP_PROXY and NO_PROXY choose for the URL. They never apply to loopback."""
    target = urlsplit(url)
    if is_loopback(target.hostname) or urllib.request.proxy_bypass(target.netloc):
        return None
    return urllib.request.getproxies().get(target.scheme)


def _tls_options(settings: Cluster, section: str) -> dict[str, object]:
    """Return urllib3's options for the certificates in the settings. `section` names those in an error's message."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.client_cert:
            context.load_cert_chain(settings.client_cert, settings.client_key)
    except OSError as error:
        raise InputError(f"cannot load {section}.ca_file, client_cert or client_key: {error}") from None
    if not settings.verify_tls:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
    return {"ssl_context": context, "cert_reqs": context.verify_mode}


def _whole_body(reply: urllib3.BaseHTTPResponse) -> bytes:
    """Return a reply's body, unpacked. Raise TooLong if it is over MAX_REPLY_BYTES, as it was sent or unpacked."""
    if (reply.length_remaining or 0) > MAX_REPLY_BYTES:
        raise TooLong
    as_sent = read_up_to(MAX_REPLY_BYTES, reply)
    encoding = reply.headers.get("Content-Encoding")
    if not encoding:
        return as_sent
    return unpack_up_to(MAX_REPLY_BYTES, partial(_unpacking, as_sent, encoding))


def _unpacking(packed: bytes, encoding: str) -> urllib3.HTTPResponse:
    """Return a stream that unpacks a body only as far as it is read."""
    return urllib3.HTTPResponse(io.BytesIO(packed), {"Content-Encoding": encoding}, preload_content=False)


class _NodePool:
    """Replaces the pool of a node of Elastic's client, which knows no proxy and trusts public CAs beside `ca_file`."""

    def __init__(self, config: NodeConfig, settings: Cluster, section: str) -> None:
        self._origin = f"{config.scheme}://{host_in_url(config.host)}:{config.port}"
        tls_options = _tls_options(settings, section) if config.scheme == "https" else {}
        self._manager = pool_for(self._origin, settings.proxy, maxsize=_CONNECTIONS_PER_NODE, **tls_options)
        self._timeout_seconds = settings.timeout / SECOND

    def urlopen(self, method: str, target: str, **options: Any) -> urllib3.BaseHTTPResponse:
        """Send a request to the node, with limits on the time and the length of its reply. Follow no redirect."""
        with deadline(self._timeout_seconds):
            reply = self._manager.urlopen(
                method, self._origin + target, redirect=False, preload_content=False, decode_content=False, **options
            )
            try:
                body = _whole_body(reply)
            except TooLong:
                reply.close()  # The rest of the body may still be coming, so the connection cannot be used again.
                raise
            finally:
                reply.release_conn()
        return urllib3.HTTPResponse(body, reply.headers, reply.status)

    def close(self) -> None:
        for key in self._manager.pools.keys():  # noqa: SIM118 (urllib3's container refuses to be iterated)
            self._manager.pools[key].close()


class _PassThroughSerializer:
    """Leaves the bodies of requests and replies as bytes, since the fast path for reading parses replies itself."""

    def dumps(self, data: bytes, mimetype: str | None = None) -> bytes:
        return data

    def loads(self, data: bytes, mimetype: str | None = None) -> bytes:
        return data


def transport_to(settings: Cluster, section: str) -> Transport:
    """Return the transport of Elastic's client, which sends requests to the cluster's nodes in turn.

    The client's own methods are not used, since they refuse OpenSearch and other major versions of Elasticsearch.
    """
    from elasticsearch import Elasticsearch

    class Node(Urllib3HttpNode):
        def __init__(self, config: NodeConfig) -> None:
            super().__init__(config)
            self.pool = _NodePool(config, settings, section)  # type: ignore[assignment]

    distinct_urls = dict.fromkeys([str(settings.url), *settings.nodes])
    nodes = [url_to_node_config(url, use_default_ports_for_scheme=True) for url in distinct_urls]
    client = Elasticsearch(
        nodes, node_class=Node, http_compress=settings.compress, meta_header=False, randomize_nodes_in_pool=False
    )
    client.transport.serializers = _PassThroughSerializer()  # type: ignore[assignment]
    return client.transport
