"""From intervals to incidents: what belongs together, whom to call, and why."""
