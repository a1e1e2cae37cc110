"""What a clock starts: live ticks, backfills and the daily audit, on one state folder."""
