"""The databases and connections that sources and sinks share."""
