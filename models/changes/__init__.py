"""Searches for a change in one series: shifts, loss and spikes for a verdict; steps as evidence for places."""
