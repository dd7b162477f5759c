"""From a chain's name or text to its checked gadgets."""
