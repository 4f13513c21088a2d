"""Opening a Zarr store."""

from typing import Any

import zarr
from zarr.errors import NodeNotFoundError

from wavemend.plugin import InputError, Place, open_store


def open_root(place: Place) -> Any:
    """Return the array or group at a place."""
    try:
        return zarr.open(open_store(place.storage), mode="r")
    except (NodeNotFoundError, FileNotFoundError):
        if not place.is_url:
            raise
        raise InputError("There is no Zarr store or file there, or access is denied.") from None
