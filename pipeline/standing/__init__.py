"""Finds what is wrong, however long it has been so. It keeps daily levels, audits them, and knows no incidents."""
