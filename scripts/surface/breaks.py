"""Where today's surface breaks the promise of a released one."""

from collections.abc import Iterator
from typing import Any


def breaks(then: Any, now: Any, place: tuple[str, ...] = ()) -> Iterator[str]:
    """A sentence for each break. Whatever was recorded must remain, and most things can be added.

    The exceptions are these: columns can only be added at the end, and nothing can be added to what a call requires
    or to a Stan program's data. Their keys have spaces, so that no parameter or variable can be taken for one.
    """
    where, key = " > ".join(place), place[-1] if place else ""
    if key == "default value" or not isinstance(then, dict | list):
        if now != then:
            yield f"{where} was {then!r}, and is {now!r}"
    elif key == "columns in order":
        if now[: len(then)] != then:
            yield f"{where} began with {then}, and are {now}"
    elif key == "required arguments":
        yield from (f"{where} has gained {name}" for name in now if name not in then)
    else:
        for name in then:
            if name not in now:
                yield f"{where} has lost {name}"
            elif isinstance(then, dict):
                yield from breaks(then[name], now[name], (*place, name))
        if key == "data block":
            yield from (f"{where} has gained {name}" for name in now if name not in then)
