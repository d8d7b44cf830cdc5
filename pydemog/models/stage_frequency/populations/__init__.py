"""Comparisons between populations that were fitted separately."""
