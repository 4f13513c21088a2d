"""Finding the stretches of a series that jump out of its course and back."""

import numpy as np

# The longest run, and the number of steps on either side that show how the series usually moves.
_LONGEST, _STEPS = 8, 5
#: How far from a place the series is looked at.
REACH = _LONGEST + _STEPS + 1
# A run must stand this many usual steps above its neighbours. A bell curve that is as narrow as the
# planes are far apart comes to about 4.
_ABRUPT = 5.0


def in_odd_run(values: np.ndarray, least: np.ndarray, place: int, sensitivity: float) -> bool:
    """Return whether ``place`` is in a run that stands abruptly above the values around it.

    It must also stand higher than ``least``, taken at the places beside the run.
    """
    steps, count = np.diff(values) * sensitivity, len(values)
    starts = [0, *(np.flatnonzero(steps > least[:-1] / 2) + 1)]
    stops = [*(np.flatnonzero(-steps > least[1:] / 2) + 1), count]
    return any(
        _stands_out(values, least, start, stop, sensitivity)
        for start in starts
        for stop in stops
        if start <= place < stop and stop - start <= min(_LONGEST, count / 2)
    )


def _stands_out(
    values: np.ndarray, least: np.ndarray, start: int, stop: int, sensitivity: float
) -> bool:
    run = values[start:stop]
    # Each side is listed from the run outwards. At an end of the stack there is only one.
    sides = [side[: _STEPS + 1] for side in (values[:start][::-1], values[stop:]) if side.size]
    steps = [np.abs(np.diff(side)) for side in sides if side.size > 1]
    # There, nothing shows that the series comes back, so a run is one plane or several blank ones.
    if not steps or (len(sides) == 1 and np.ptp(run) > 0):
        return False
    first, last = sides[0][0], sides[-1][0]
    height = (run - np.linspace(first, last, len(run) + 2)[1:-1]).min()
    usual = max(
        np.median(np.concatenate(steps)),
        # One side may hold another bad plane.
        min(side[0] for side in steps),
        abs(last - first) / 2,
    )
    needed = least[[n for n in (start - 1, stop) if 0 <= n < len(values)]].mean()
    rest = [np.delete(values, slice(start, stop)), *(side[:_STEPS] for side in sides)]
    return bool(
        height * sensitivity > max(_ABRUPT * usual, needed)
        # The foot of a steep but smooth peak is no jump.
        and np.abs(np.diff(run)).max(initial=0) < height
        # A sound plane between bad ones stands out from them, but not from the rest.
        and all(run.min() - np.median(others) > height / 4 for others in rest)
    )
