"""The same links with a circumstance and without it, as pages and the report show them."""

from dataclasses import dataclass

from ....pipeline.facts.contrast import Contrast, TwoLevels
from ....pipeline.records import wording
from ..drawings.compared_tests import ComparedTests, compared_tests
from .links import LinkRow, link_row


@dataclass(frozen=True)
class ComparedLinkRow:
    link: LinkRow
    levels: TwoLevels
    inferred: bool


@dataclass(frozen=True, kw_only=True)
class ShownContrast:
    metric: str
    whole: TwoLevels
    weeks: list[TwoLevels]
    links: list[ComparedLinkRow]
    tests: ComparedTests

    @property
    def longest_bar(self) -> float:
        """The level that fills a week's bar."""
        return max(max(week.within, week.without) for week in self.weeks) or 1

    @property
    def inferred_count(self) -> int:
        return sum(row.inferred for row in self.links)


def shown_contrast(contrast: Contrast) -> ShownContrast:
    return ShownContrast(
        metric=wording.METRIC_NAMES[contrast.metric],
        whole=contrast.whole,
        weeks=contrast.weeks,
        links=[ComparedLinkRow(link_row(row.link), row.levels, row.is_inferred) for row in contrast.links],
        tests=compared_tests(contrast),
    )
