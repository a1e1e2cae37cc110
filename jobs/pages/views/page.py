"""What every page has."""

from dataclasses import dataclass

LONGEST_SPAN_DAYS = 31  # A picture or a list reaches back no further than this.


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
