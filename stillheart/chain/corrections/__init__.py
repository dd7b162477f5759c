"""What patients and sequences do to a free-running scan. Each file finds one thing, tells of it and attaches it."""
