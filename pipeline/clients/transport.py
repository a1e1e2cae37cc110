"""Connections: Elastic's client for a cluster's nodes, and the choice of a proxy for any URL."""

import ssl
import urllib.request
from ipaddress import ip_address
from typing import Any
from urllib.parse import unquote, urlsplit

import urllib3
from elastic_transport import NodeConfig, Transport, Urllib3HttpNode
from elastic_transport.client_utils import url_to_node_config
from pydantic import SecretStr

from ...conf import InputError
from ...conf.connections import NO_PROXY, Cluster, without_credentials
from .deadline import deadline

_CONNECTIONS = 8


def is_loopback(host: str | None) -> bool:
    try:
        return ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"


def pool_for(url: str, proxy: SecretStr | None, **options: Any) -> urllib3.PoolManager:
    """Through the given proxy; or else that of HTTPS_PROXY, HTTP_PROXY and NO_PROXY, which never apply to loopback."""
    target, chosen = urlsplit(url), proxy.get_secret_value() if proxy else None
    if chosen is None and not is_loopback(target.hostname) and not urllib.request.proxy_bypass(target.netloc):
        chosen = urllib.request.getproxies().get(target.scheme)
    if chosen in (None, "", NO_PROXY):
        return urllib3.PoolManager(**options)
    parts = urlsplit(chosen if "://" in str(chosen) else f"http://{chosen}")
    if parts.scheme not in ("http", "https"):
        raise InputError(f"a {parts.scheme!s} proxy is not supported; use an http or https one, or set proxy to none")
    login = parts.username and f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    headers = urllib3.make_headers(proxy_basic_auth=login or None)
    return urllib3.ProxyManager(without_credentials(str(parts.geturl())), proxy_headers=headers, **options)


def _tls(settings: Cluster, section: str) -> dict[str, Any]:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.client_cert:
            context.load_cert_chain(settings.client_cert, settings.client_key)
    except OSError as error:
        raise InputError(f"cannot load {section}.ca_file, client_cert or client_key: {error}") from None
    if not settings.verify_tls:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
    return {"ssl_context": context, "cert_reqs": context.verify_mode}


class _Pool:
    """Stands in for a node's own pool, which knows no proxy and would trust public CAs beside `ca_file`."""

    def __init__(self, config: NodeConfig, settings: Cluster, section: str) -> None:
        self._origin = f"{config.scheme}://{f'[{config.host}]' if ':' in config.host else config.host}:{config.port}"
        tls = _tls(settings, section) if config.scheme == "https" else {}
        self._manager = pool_for(self._origin, settings.proxy, maxsize=_CONNECTIONS, **tls)
        self._seconds = settings.timeout / 1000

    def urlopen(self, method: str, target: str, **options: Any) -> urllib3.BaseHTTPResponse:
        with deadline(self._seconds):
            return self._manager.urlopen(method, self._origin + target, redirect=False, **options)

    def close(self) -> None:
        for key in self._manager.pools.keys():  # noqa: SIM118
            self._manager.pools[key].close()


class _Bytes:
    """Bodies pass as they are: the fast read path parses replies itself."""

    def dumps(self, data: bytes, mimetype: str | None = None) -> bytes:
        return data

    loads = dumps


def transport_to(settings: Cluster, section: str) -> Transport:
    """Only the client's transport is used, since its methods refuse OpenSearch and other major versions."""
    from elasticsearch import Elasticsearch

    class Node(Urllib3HttpNode):
        def __init__(self, config: NodeConfig) -> None:
            super().__init__(config)
            self.pool = _Pool(config, settings, section)  # type: ignore[assignment]

    urls = dict.fromkeys([str(settings.url), *settings.nodes])
    nodes = [url_to_node_config(url, use_default_ports_for_scheme=True) for url in urls]
    client = Elasticsearch(
        nodes, node_class=Node, http_compress=settings.compress, meta_header=False, randomize_nodes_in_pool=False
    )
    client.transport.serializers = _Bytes()  # type: ignore[assignment]
    return client.transport
