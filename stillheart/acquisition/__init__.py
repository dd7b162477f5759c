"""What was really acquired: header, counters and data, reconciled once."""
