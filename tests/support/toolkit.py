"""An archive as a perfSONAR 5 toolkit sets it up."""

from meshsift.pipeline.clients.search import Client
from tests.support import data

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
