"""The embedded SQLite database, `results.db`. Ticks write to it, and everything else is read or sent from it."""
