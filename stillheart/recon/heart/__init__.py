"""The moving heart, of which the resting image and the cine are views."""
