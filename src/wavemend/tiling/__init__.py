"""From a marked image to a restored one, window by window.

A `job.Job` solves any one tile on request, reading what it needs; an image that fits in memory is
the case of one tile for each plane. `loop` takes the tiles to a sink and `graph` leaves that to
dask. Neither decides anything about the pixels, so all ways agree.
"""

from wavemend.tiling.memory import solve

__all__ = ["solve"]
