"""A Pulseq file as the account of what was acquired, in place of a header that belongs to another protocol."""
