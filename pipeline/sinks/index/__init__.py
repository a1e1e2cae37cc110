"""The results indices on Elasticsearch or OpenSearch, which mirror the store and can refill it."""
