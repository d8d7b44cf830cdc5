"""Say so before work that will take minutes or gigabytes."""

from pydemog.errors import PydemogWarning, warn

LONG = 120  # CPU seconds
LARGE = 1e9  # bytes


class CostWarning(PydemogWarning):
    """It must be shown at once, and not with the results."""


def announce(work: str, advice: str, *, seconds: float = 0, size: float = 0) -> bool:
    """Warn if the work is long or large, with the options that cut it; and say whether it is."""
    costs = []
    if seconds >= LONG:
        span = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
        costs.append(f"roughly {span} of processor time")
    if size >= LARGE:
        costs.append(f"about {size / 1e9:,.1f} GB of memory")
    if costs:
        warn(f"{work} will take {' and '.join(costs)}. {advice}", CostWarning)
    return bool(costs)
