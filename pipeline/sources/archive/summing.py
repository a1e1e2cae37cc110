"""How the archive is asked to sum up delay and loss, and how its answers are read. Days and hours share this."""

import numpy as np

from ...clients.replies import Count, Shape
from ...measurements.mesh import USUAL_PACKETS
from ...records.encoding import Json
from .layout import Layout
from .profiles import FieldRole

LARGEST_FIGURE = float(np.finfo(np.float32).max)  # A larger one is absurd, and could not be stored.
_MS_PER_SECOND = 1000
_MS_PER_UNIT = {FieldRole.DELAY: 1, FieldRole.DELAY_MEAN: 1, FieldRole.RTT_SECONDS: _MS_PER_SECOND}  # best first
_USUAL_BUCKET_WIDTH = 0.001  # seconds


class Number(Shape):
    value: float | None


class _Statistics(Shape):
    count: Count
    sum: float | None


_NO_STATISTICS = _Statistics.model_construct(count=0, sum=None)


class Sums(Shape):
    """What `ask_bucket_width` and `ask_loss_sums` give for some tests. The statistics are named after their roles."""

    doc_count: Count
    width: Number | None = None
    packet_loss: _Statistics = _NO_STATISTICS
    lost: _Statistics = _NO_STATISTICS
    sent: _Statistics = _NO_STATISTICS

    def ms_per_unit(self, role: FieldRole) -> float:
        """Return the factor that turns these tests' delays into ms."""
        bucket_width = (self.width and self.width.value) or _USUAL_BUCKET_WIDTH
        return _MS_PER_UNIT[role] * _MS_PER_SECOND * bucket_width

    @property
    def packets(self) -> float:
        """How many packets were sent. A test that does not say so has sent the usual number."""
        tests_without_a_count = max(self.doc_count - self.sent.count, 0)
        return (self.sent.sum or 0) + tests_without_a_count * USUAL_PACKETS

    @property
    def mean_loss(self) -> float:
        """The mean of the tests' shares of lost packets, unless more tests give a count of them."""
        if self.packet_loss.count >= max(self.lost.count, 1):
            return (self.packet_loss.sum or 0) / self.packet_loss.count
        return (self.lost.sum or 0) / max(self.packets, 1)


def delay_role(layout: Layout) -> FieldRole | None:
    """Return the best kind of delay that the layout has, if any."""
    return next((role for role in _MS_PER_UNIT if role in layout.values), None)


def has_loss(layout: Layout) -> bool:
    return FieldRole.PACKET_LOSS in layout.values or FieldRole.LOST in layout.values


def _in_range(layout: Layout, role: FieldRole, **edges: float) -> Json:
    return {"range": {layout.best_field(role): edges}}


def tests_of_delay(layout: Layout, role: FieldRole) -> Json:
    """Return a query for the tests with a delay. It leaves out 0, which some ingests store at total loss."""
    return {"bool": {"should": [_in_range(layout, role, gt=0), _in_range(layout, role, lt=0)]}}


def tests_of_loss(layout: Layout) -> Json:
    """Return a query for the tests with a possible share or count of lost packets."""
    possible = []
    if FieldRole.PACKET_LOSS in layout.values:
        possible.append(_in_range(layout, FieldRole.PACKET_LOSS, gte=0, lte=1))
    if FieldRole.LOST in layout.values:
        possible.append(_in_range(layout, FieldRole.LOST, gte=0))
    return {"bool": {"should": possible}}


def ask_percentiles(layout: Layout, role: FieldRole, percents: list[int]) -> Json:
    return {"percentiles": {"field": layout.best_field(role), "percents": percents, "keyed": False}}


def ask_bucket_width(layout: Layout) -> Json:
    """Return the aggregations that tell the unit of delay. A layout that always has the same one needs none."""
    if FieldRole.BUCKET_WIDTH not in layout.values:
        return {}
    return {"width": {"max": {"field": layout.best_field(FieldRole.BUCKET_WIDTH)}}}


def ask_loss_sums(layout: Layout) -> Json:
    roles = [role for role in (FieldRole.PACKET_LOSS, FieldRole.LOST, FieldRole.SENT) if role in layout.values]
    return {role.value: {"stats": {"field": layout.best_field(role)}} for role in roles}
