"""The condition of each site over time, as far as it follows from those of its links."""

import numpy as np

from ...models.compiled import Array
from .conditions import ConditionHistory, LinkCondition

_LEAST_UNWELL_LINKS = 2  # One unwell link says nothing of its site.


def _count_by_condition(worst: Array, site_of_link: Array, site_count: int) -> Array:
    """Return how many links are in each condition, as conditions x columns x sites x metrics."""
    column_count, _, metric_count = worst.shape
    shape = (site_count, metric_count, len(LinkCondition))
    first_bin = (site_of_link[:, None] * metric_count + np.arange(metric_count)) * len(LinkCondition)
    counts = [np.bincount((first_bin + column).ravel(), minlength=np.prod(shape)) for column in worst]
    return np.moveaxis(np.reshape(counts, (column_count, *shape)), -1, 0)


def condition_of_most_links(history: ConditionHistory, site_of_link: Array, site_count: int) -> Array:
    """Return sites x columns: the condition that most of a site's links are in, for the metric where that is worst.

    Only an incident makes a site unwell. Its links do so only in columns that do not know which sites were blamed.
    """
    counts = _count_by_condition(history.worst, site_of_link, site_count)
    tested = counts.sum(axis=0) - counts[LinkCondition.UNTESTED]
    half = tested / 2
    links_decide = np.array([blamed is None for blamed in history.blamed])[:, None, None]
    enough_unwell = np.where(links_decide, np.maximum(half, _LEAST_UNWELL_LINKS), np.inf)
    first_that_holds = {
        LinkCondition.UNTESTED: tested == 0,
        LinkCondition.BAD: counts[LinkCondition.BAD] >= enough_unwell,
        LinkCondition.UNWELL: counts[LinkCondition.BAD] + counts[LinkCondition.UNWELL] >= enough_unwell,
        LinkCondition.SILENT: counts[LinkCondition.SILENT] > half,
        LinkCondition.UNKNOWN: counts[LinkCondition.SILENT] + counts[LinkCondition.UNKNOWN] > half,
        LinkCondition.MUTED: counts[LinkCondition.MUTED] + counts[LinkCondition.MUTED_UNWELL] > half,
        LinkCondition.STANDING_PROBLEM: counts[LinkCondition.STANDING_PROBLEM] > half,
    }
    by_metric = np.select(list(first_that_holds.values()), list(first_that_holds), LinkCondition.WELL)
    return np.asarray(by_metric.max(axis=2).T)
