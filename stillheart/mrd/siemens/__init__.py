"""Siemens raw files as MRD messages, through twixtools."""
