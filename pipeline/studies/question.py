"""What a study is asked about, and which links it needs for that."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...conf import InputError, Settings
from ...conf.section import close_match
from ..measurements.mesh import Link
from ..measurements.selection import any_match, any_site, select_links
from ..records import wording
from .series import StudyMetric

_MOST_NAMES_LISTED = 8


@dataclass(frozen=True, kw_only=True)
class Question:
    """Names the site or the host whose links are studied. Either may be a shell pattern."""

    site: str | None = None
    host: str | None = None
    metrics: tuple[StudyMetric, ...] = tuple(StudyMetric)
    cut: float | None = None  # An AUC above this flags a window. Without it, beating chance does.

    def __post_init__(self) -> None:
        if bool(self.site) == bool(self.host):
            raise InputError("a study needs either a site or a host")
        if self.cut is not None and not 0 <= self.cut <= 1:
            raise InputError(f"the cut is an AUC, from 0 to 1, and cannot be {self.cut:g}")

    @property
    def place(self) -> str:
        """The site or the host, as it was given."""
        return self.site or self.host or ""

    def includes(self, link: Link) -> bool:
        """Say whether the link begins or ends at the place. A host without a site stands for its own site."""
        if self.site:
            return any_site([self.site], *link.ends)
        return any_match([self.place], link.src, link.dest)


def links_of(links: Sequence[Link], question: Question, settings: Settings) -> list[Link]:
    """Return the watched links from and to the question's place, and refuse a place that has none."""
    watched = select_links(links, settings)
    included = [link for link in watched if question.includes(link)]
    if not included:
        raise _unknown_place(watched, question)
    return included


def _unknown_place(links: Sequence[Link], question: Question) -> InputError:
    """Return the error for a place without links. It offers the nearest name, or else some of those that exist."""
    names: set[str] = set()
    for link in links:
        names.update(link.ends if question.site else (link.src, link.dest))
    kind = "site" if question.site else "host"
    message = f"no measured link begins or ends at the {kind} {question.place!r}"
    name_by_lower_case = {name.lower(): name for name in names}
    if match := close_match(question.place, name_by_lower_case):
        return InputError(f"{message}; did you mean {name_by_lower_case[match]!r}?")
    if names:
        return InputError(f"{message}; there are {wording.listed(sorted(names), _MOST_NAMES_LISTED)}")
    return InputError(message)
