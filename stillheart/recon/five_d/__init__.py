"""A series that resolves both the beat and the breath."""
