"""The report: one HTML file with its data, styles and scripts inside, which works offline."""

from .writing import write_report

__all__ = ["write_report"]
