"""Talking to a site's Gadgetron gadgets, in Gadgetron's own types."""
