"""Keeping what the first read has made, for later solves of the same matrix."""
