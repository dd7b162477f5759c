"""What steps learn about a scan, as data, and the verdict that is made of it."""
