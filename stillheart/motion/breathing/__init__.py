"""Estimates of how the breath moves the body."""
