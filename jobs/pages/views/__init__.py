"""The data of each live page."""
