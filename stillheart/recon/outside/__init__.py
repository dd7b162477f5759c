"""Keeping the body beyond the field of view out of the image."""
