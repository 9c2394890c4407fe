"""The first read of A: its statistics and packed copy, and keeping those for later solves."""
