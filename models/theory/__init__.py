"""Formulas and offline analyses from the papers."""
