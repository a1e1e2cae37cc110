"""The subspace method: many links at once, and a residual outside their usual joint movements."""

import numpy as np
from pydantic import Field

from .base import Detector, Scores, Windows
from .compiled import Array
from .numeric import resolution

_FEWEST_ROWS = 12


class Subspace(Detector):
    """The score is the subject's median squared residual over the referent's `confidence` quantile of it."""

    reads = "host"

    confidence: float = Field(0.99, gt=0.5, le=1)
    threshold: float = Field(1.5, gt=0)

    def _judge(self, referent: Array, subject: Array) -> tuple[float, Array]:
        referent[:, ~np.isfinite(referent).any(axis=0)] = 0
        centre = np.nanmedian(referent, axis=0)
        referent, subject = np.nan_to_num(referent - centre), np.nan_to_num(subject - centre)
        scale = np.maximum(referent.std(axis=0), [resolution(each) for each in centre])
        # The limit comes from rows that were not fitted: with as many links as rows, fitted ones leave no residual.
        fitted, held_out = referent[::2] / scale, referent[1::2] / scale
        _, strengths, axes = np.linalg.svd(fitted, full_matrices=False)
        # A component is normal if it stands above what independent noise gives (the Marchenko-Pastur edge).
        normal = axes[strengths > np.sqrt(fitted.shape).sum()][: fitted.shape[1] - 1]
        usual, latest = ((rows - rows @ normal.T @ normal) ** 2 for rows in (held_out, subject / scale))
        limit = max(float(np.quantile(usual.sum(axis=1), self.confidence)), 1.0)
        return float(np.median(latest.sum(axis=1))) / limit, latest.sum(axis=0) / max(latest.sum(), 1e-300)

    def score(self, windows: Windows) -> Scores:
        scores, shares = np.full(len(windows), np.nan), np.zeros((len(windows), windows.width))
        for window in range(len(windows)):
            table = windows.values[windows.rows(window)].astype(np.float64)
            table[~np.isfinite(table)] = np.nan
            referent, subject = table[: windows.referent_rows[window]], table[windows.subject_from[window] :]
            subject[:, np.isnan(referent).all(axis=0)] = np.nan
            if len(referent) >= _FEWEST_ROWS and np.isfinite(subject).any():
                scores[window], shares[window] = self._judge(referent, subject)
        return Scores(scores, np.full(len(windows), self.threshold), shares)
