"""The Stan runs of a fit and of its refits, and where they start."""
