"""Faults of the scanner that the readouts themselves show, and their mends."""
