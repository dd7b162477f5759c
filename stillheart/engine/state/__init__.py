"""A chain that has stopped after a step, and its file."""
