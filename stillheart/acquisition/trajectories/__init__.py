"""Where the readouts lie in k-space, from counters, a sent trajectory or the data themselves."""
