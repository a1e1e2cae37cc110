"""Searches for a change in one series.

`shift`, `loss` and `spikes` find changes that are sure enough for a verdict on one link. `steps` and `loss_steps` find
slighter ones, which count only as evidence for the places that the link crosses. `runs` holds what they all share.
"""
