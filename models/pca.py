"""The subspace method: many links at once, and a residual outside their usual joint movements."""

import numpy as np
from pydantic import Field

from .base import Detector, Scores, Windows
from .compiled import Array
from .numeric import resolution

_FEWEST_ROWS = 12  # of referent
_TINY = 1e-300  # to divide by in place of 0


def _standardised(referent: Array, subject: Array) -> tuple[Array, Array]:
    """Return both tables of rows x links as deviations from the referent's medians. A missing value becomes 0."""
    has_values = np.isfinite(referent).any(axis=0)
    referent = np.where(has_values, referent, 0)
    medians = np.nanmedian(referent, axis=0)
    centred_referent = np.nan_to_num(referent - medians)
    centred_subject = np.nan_to_num(subject - medians)
    scale = np.maximum(centred_referent.std(axis=0), [resolution(median) for median in medians])
    return centred_referent / scale, centred_subject / scale


def _normal_axes(rows: Array) -> Array:
    """Return the usual joint movements of standardised rows, as axes x links.

    These are the principal components that stand above what independent noise gives, the Marchenko-Pastur edge. At
    least one direction is left for the residual.
    """
    _, strengths, axes = np.linalg.svd(rows, full_matrices=False)
    noise_edge = np.sqrt(rows.shape).sum()
    links = rows.shape[1]
    return np.asarray(axes[strengths > noise_edge][: links - 1])


def _squared_residuals(rows: Array, axes: Array) -> Array:
    """Return the square of what the axes leave unexplained, as rows x links."""
    return np.asarray((rows - rows @ axes.T @ axes) ** 2)


class Subspace(Detector):
    """The score is the subject's median squared residual over the referent's `confidence` quantile of it."""

    reads = "host"

    confidence: float = Field(0.99, gt=0.5, le=1)
    """The quantile of the referent's squared residuals that counts as the limit."""

    threshold: float = Field(1.5, gt=0)
    """A subject whose median is this many times the limit is flagged."""

    def _judge(self, referent: Array, subject: Array) -> tuple[float, Array]:
        """Return one window's score, and each link's share of the subject's squared residual."""
        referent, subject = _standardised(referent, subject)
        # The limit comes from rows that were not fitted: with as many links as rows, fitted ones leave no residual.
        axes = _normal_axes(referent[::2])
        usual = _squared_residuals(np.ascontiguousarray(referent[1::2]), axes)
        limit = max(float(np.quantile(usual.sum(axis=1), self.confidence)), 1.0)
        latest = _squared_residuals(subject, axes)
        score = float(np.median(latest.sum(axis=1))) / limit
        return score, latest.sum(axis=0) / max(latest.sum(), _TINY)

    def score(self, windows: Windows) -> Scores:
        scores = np.full(len(windows), np.nan)
        importances = np.zeros((len(windows), windows.width))
        for window in range(len(windows)):
            table = windows.values[windows.rows(window)].astype(np.float64)
            table[~np.isfinite(table)] = np.nan
            referent = table[: windows.referent_rows[window]]
            subject = table[windows.subject_from[window] :]
            subject[:, np.isnan(referent).all(axis=0)] = np.nan  # a link without a referent cannot be judged
            if len(referent) >= _FEWEST_ROWS and np.isfinite(subject).any():
                scores[window], importances[window] = self._judge(referent, subject)
        return Scores(scores, np.full(len(windows), self.threshold), importances)
