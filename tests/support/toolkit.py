"""An archive as a perfSONAR 5 toolkit sets it up."""

import json
import re
from urllib.parse import unquote, urlsplit

from meshsift.pipeline.clients.search import Client
from tests.support import data
from tests.support.web import Proxy

# The settings and mappings of perfsonar/archive's index template for test results.
TEMPLATE = {
    "index_patterns": ["pscheduler_*"],
    "data_stream": {},
    "template": {
        "settings": {"number_of_shards": 1, "number_of_replicas": 0},
        "aliases": {"pscheduler": {}},
        "mappings": {
            "dynamic_templates": [
                {"addresses": {"match": "ip", "mapping": {"type": "ip"}}},
                *(
                    {name: {"match": name, "mapping": {"type": "object", "enabled": False}}}
                    for name in ("histogram", "json")
                ),
            ]
        },
    },
}


def as_a_toolkit(url):
    """Empties the node of measurements. Returns a client."""
    client = Client(data.settings(f"archive.url={url}").archive, "archive")
    client.request("PUT", "/_index_template/pscheduler_default_policy", TEMPLATE)
    client.request("DELETE", "/_data_stream/pscheduler_*")
    return client


class AnonymousDoor(Proxy):
    """The toolkit's web server: a self-signed certificate, /opensearch, and only what an anonymous reader may do."""

    _ALLOWED = re.compile(r"/opensearch/(pscheduler[^/,]*(,pscheduler[^/,]*)*/_(search|count|field_caps|mapping))?")

    def __init__(self, target, folder):
        super().__init__(target, "/opensearch")
        self.certificate, self.refused = self.behind_tls(folder), []
        self.host = self.url.removesuffix("/opensearch")

    def answer(self, request):
        path = unquote(urlsplit(request.path).path)
        if not path.startswith("/opensearch/") or (request.method in ("GET", "POST") and self._ALLOWED.fullmatch(path)):
            return super().answer(request)
        self.refused.append((request.method, path))
        return 403, json.dumps({"error": {"type": "security_exception", "reason": "no permissions"}}).encode()
