"""Finding, loading, checking and running a chain: sessions, work during the scan, and the cluster."""
