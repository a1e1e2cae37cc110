"""What a person or a clock starts: the command line, the scheduler and backfills."""
