"""Names for the comparisons of counts and sizes that many rules make."""

from .tuning import ALIKE


def is_majority(count: int, *, of: int) -> bool:
    """Say whether the count is more than half."""
    return 2 * count > of


def is_half_or_more(count: int, *, of: int) -> bool:
    """Say whether the count is at least half."""
    return 2 * count >= of


def differ_by(one: float, other: float, factor: float) -> bool:
    """Say whether either size is more than `factor` times the other."""
    return one > factor * other or other > factor * one


def are_alike(one: float, other: float) -> bool:
    """Say whether two sizes are near enough to be one fault's: each is under `ALIKE` times the other."""
    return other < ALIKE * one and one < ALIKE * other
