"""From claims to faults, and from faults to the incidents that people read. Start at `tracker.py`."""
