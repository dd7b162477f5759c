"""Whole problems, from samples to a still image or a series."""
