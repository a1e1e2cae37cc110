"""The two kinds of database that sources and sinks share."""
