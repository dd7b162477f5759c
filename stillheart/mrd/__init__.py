"""MRD (ISMRMRD) messages, headers and files."""
