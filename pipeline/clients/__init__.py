"""Holds the databases and connections that sources and sinks share."""
