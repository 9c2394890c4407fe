"""The index of which columns correlate with which, and the chance that it misses a group."""
