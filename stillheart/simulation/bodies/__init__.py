"""The anatomies that can be scanned."""
