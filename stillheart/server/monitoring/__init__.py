"""What the server tells its operator: logs, metrics, the status port and answers to queries."""
