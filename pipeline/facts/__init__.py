"""Answers to questions about a time. Whatever shows an answer only words it, and works out nothing itself.

Delay and loss are called dense here, since they are tested every minute or so. Throughput is sparse.
These answers are not the store's `facts`, which are a few named values that the service keeps between ticks.
"""
