"""Finds the trouble that follows the clock or a route, from eight weeks of hourly levels.

A *circumstance* is something that holds for a link in some hours and not in others: a window of the day, or a hop that
its traceroutes cross. A *pattern* is a circumstance with which the same links are worse than without it, in the same
week, week after week. `search.py` proposes circumstances, `comparison.py` decides, and `records.py` words the result.
"""
