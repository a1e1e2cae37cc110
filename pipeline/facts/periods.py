"""Stretches of time. Each runs from its start up to, but not including, its end."""

Period = tuple[int, int]  # This is a start and an end, in ms.
