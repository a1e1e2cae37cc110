"""Telling people when an incident opens, worsens and closes."""
