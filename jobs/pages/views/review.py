"""The page that reviews a period, for all sites or for one."""

from dataclasses import dataclass, field

from ....conf.times import parse_time
from ....pipeline.facts.periods import Period, length_of
from ....pipeline.facts.repairs import Repair
from ....pipeline.facts.review import Review
from ....pipeline.facts.site_review import AuditOrigin, ReviewedIncident, SiteReview
from ....pipeline.records.vocabulary import Side
from ....pipeline.review import repairs, sites
from ....pipeline.review.sheet import Sheet, as_html
from ...desk.desk import Desk
from ...desk.reviewing import review_period, site_of_review
from ..json_form import UNWRITTEN
from ..rows.listing import MOST_LISTED
from .page import Page


@dataclass(frozen=True, kw_only=True)
class RankingRow:
    """A site in the table of all sites."""

    cells: list[str]  # There is one for each title in `RANKING`.
    figures: list[float | None]  # The cells between the first and the last are sorted by these.
    incidents: list[ReviewedIncident]


@dataclass(frozen=True, kw_only=True)
class RepairRow:
    """A standing problem in the table of what to upgrade or repair."""

    id: str | None  # It is None if the problem was found for this review alone, and so has no page.
    cells: list[str]  # There is one for each title in `repairs.COLUMNS`.
    rank: int
    links: int
    hours: float
    link_hours: float


@dataclass(frozen=True, kw_only=True)
class ReviewPage(Page):
    sheet: Sheet
    span: Period
    site: str | None = None
    columns: tuple[str, ...] = ()
    rows: list[RankingRow] = field(default_factory=list)
    repairs: list[RepairRow] = field(default_factory=list)
    repair_columns: tuple[str, ...] = ()
    review: Review = field(metadata=UNWRITTEN)
    reviewed_site: SiteReview | None = field(default=None, metadata=UNWRITTEN)

    def period_query(self, periods_later: int = 0) -> dict[str, str]:
        """Return the fields that name its period in an address, or an earlier or later one of the same length."""
        start, end = self.span
        shift = periods_later * length_of(self.span)
        return {"from": sites.date_or_time(start + shift), "to": sites.date_or_time(end + shift)}

    @property
    def file_name(self) -> str:
        return sites.file_name(self.review, self.reviewed_site)

    def as_file(self) -> str:
        """Return the page that `meshsift review --report` writes."""
        return as_html([sheet.to_json() for sheet in sites.sheets_of_file(self.review, self.reviewed_site)])


def review_page(desk: Desk, start: str, end: str, site: str) -> ReviewPage:
    """Return the review between two times, which may be empty. With a site's name, it is that site's sheet."""
    review = review_period(desk, parse_time(start) if start else None, parse_time(end) if end else None)
    if site:
        reviewed = site_of_review(desk, site, review)
        sheet = sites.site_sheet(reviewed, review)
        return ReviewPage(
            title=sheet.title,
            sheet=sheet,
            span=review.period,
            site=reviewed.site,
            review=review,
            reviewed_site=reviewed,
        )

    of_mesh = sites.mesh_sheet(review)
    return ReviewPage(
        title=of_mesh.title,
        # The page has a table of its own in place of the sheet's, which can be sorted and has links.
        sheet=Sheet(title=of_mesh.title, lead=of_mesh.lead, notes=of_mesh.notes),
        span=review.period,
        columns=sites.RANKING,
        rows=[_ranking_row(reviewed) for reviewed in review.sites],
        repairs=[_repair_row(repair, review) for repair in review.repairs[:MOST_LISTED]],
        repair_columns=repairs.COLUMNS,
        review=review,
    )


def _ranking_row(site: SiteReview) -> RankingRow:
    hours = site.figures.hours
    hours_before = site.previous.hours
    figures = [
        hours.degraded if hours else None,
        hours.silent if hours else None,
        hours_before.total if hours_before else None,
        site.figures.level("throughput", Side.FROM),
        site.figures.level("throughput", Side.TO),
    ]
    return RankingRow(cells=sites.ranking_row(site), figures=figures, incidents=site.figures.incidents)


def _repair_row(repair: Repair, review: Review) -> RepairRow:
    return RepairRow(
        id=repair.problem.id if review.coverage.audit == AuditOrigin.STORED else None,
        cells=repairs.repair_row(repair),
        rank=repair.rank,
        links=repair.problem.link_count,
        hours=repair.hours_of_a_link,
        link_hours=repair.link_hours,
    )
