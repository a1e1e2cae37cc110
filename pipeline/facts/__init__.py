"""Answers to questions about a time. Whatever shows an answer only words it, and works out nothing itself."""
