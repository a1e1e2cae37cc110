"""An index of file transfers, with the names that conf/ready/transfers.yaml gives its fields."""

import json

from tests.support.data import at
from tests.support.site import put

# The time's format has no epoch_millis, and the sender is text with a keyword twin, as dynamic mapping makes it.
_PROPERTIES = {
    "finished_at": {"type": "date", "format": "strict_date_optional_time"},
    "src_site": {"type": "text", "fields": {"keyword": {"type": "keyword"}}},
    "dst_site": {"type": "keyword"},
    "event_type": {"type": "keyword"},
    "reason": {"type": "text"},
    "bytes": {"type": "long"},
    "duration": {"type": "float"},
    "retried": {"type": "boolean"},
}
RATE = {"bytes": "bytes", "duration": "duration"}
SHARE = {"outcome": "event_type", "success": "transfer-done"}


def transfer(hour, sender="CERN", size=1000, seconds=1.0, outcome="transfer-done", **more):
    fields = {"src_site": sender, "dst_site": "MWT2", "bytes": size, "duration": seconds, "event_type": outcome}
    return {"finished_at": at(hour), **fields, **more}


def index_of(site):
    return f"{site.name}_transfers"


def load_transfers(site, documents):
    site.client.request("PUT", f"/{index_of(site)}", {"mappings": {"properties": _PROPERTIES}})
    put(site, index_of(site), documents)


def as_extra(site, **keys):
    """Return the override that gives the study `home` the site's transfers, read with these keys."""
    return "studies.home.extra.transfers=" + json.dumps({"index": index_of(site), "time": "finished_at", **keys})
