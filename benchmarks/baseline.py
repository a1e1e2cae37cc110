"""The straightforward pipeline: a scroll, pandas per link, scikit-learn, and one torch model per window."""

import pandas as pd
from elasticsearch import Elasticsearch, helpers
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from benchmarks.classifiers import sklearn_stumps, torch_model
from meshsift.conf.times import HOUR

FIELDS = {"delay": ["delay_median", "delay_mean", "delay_sd"], "packet_loss": ["packet_loss"]}


def scroll(url: str, index: str, stream: str, start: int, end: int) -> pd.DataFrame:
    """The client's own helper, asking for the needed fields only."""
    query = {"range": {"timestamp": {"gte": start, "lt": end, "format": "epoch_millis"}}}
    body = {"query": query, "_source": ["timestamp", "src_host", "dest_host", "ipv6", *FIELDS[stream]]}
    return pd.DataFrame(hit["_source"] for hit in helpers.scan(Elasticsearch(url), body, index=index))


def tick(url: str, indices: dict[str, str], end: int) -> int:
    """Returns the number of links scored."""
    delay, loss = (scroll(url, indices[stream], stream, end - 25 * HOUR, end) for stream in FIELDS)
    links = delay.merge(loss).groupby(["src_host", "dest_host"])
    for _, rows in links:
        labels = (pd.to_datetime(rows["timestamp"]) >= pd.Timestamp(end - HOUR, unit="ms", tz="UTC")).to_numpy(int)
        values = rows[["delay_median", "delay_sd", "packet_loss"]].to_numpy("float32")
        train, test, train_labels, test_labels = train_test_split(values, labels, test_size=0.3, stratify=labels)
        for model in (sklearn_stumps, torch_model):
            roc_auc_score(test_labels, model(train, train_labels, test))
    return len(links)
