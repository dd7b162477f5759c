"""Taking the patient out of scans and images."""
