"""Tests of whether a scan agrees with the signal model."""
