"""The free-running scan that `exam` wants, as a Pulseq file."""
