"""The likelihood in NumPy, with each ramet's unseen attempts and successes summed out or recovered."""
