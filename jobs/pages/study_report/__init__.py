"""The report of a study: one HTML file that draws what Figures 10 to 12 and 16 of Zhang et al. show."""

from .writing import write_study_report

__all__ = ["write_study_report"]
