"""Tells people when an incident opens, worsens and closes, and sends them digests, notices and reviews."""
