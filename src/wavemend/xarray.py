"""The accessor ``data_array.wavemend``, which importing this module registers."""

from collections.abc import Hashable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from wavemend._api import image_only
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by
from wavemend.core.registry import registry
from wavemend.io.cf import as_image
from wavemend.marking.inputs import mark_pixels
from wavemend.marking.rules import Rules
from wavemend.tiling.job import Job

try:
    import xarray as xr
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'wavemend.xarray needs xarray. Install it with: pip install "wavemend[xarray]"',
        name=error.name,
    ) from None

__all__ = ["WavemendAccessor"]

_ROWS, _COLUMNS = ("y", "lat", "latitude"), ("x", "lon", "longitude")
_CHANNELS = ("c", "channel", "band", "rgb", "rgba")


@xr.register_dataarray_accessor("wavemend")
class WavemendAccessor:
    """wavemend's functions on a `xarray.DataArray`."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def inpaint(
        self,
        mask: ArrayLike | None = None,
        dims: Sequence[Hashable] | None = None,
        *,
        method: str | None = None,
        noise: float = 0.0,
        ignore: ArrayLike | None = None,
        tile: int | None = None,
        progress: ProgressCallback | None = None,
        cancel: CancelEvent | None = None,
        **keywords: Any,
    ) -> xr.DataArray:
        """Fill the missing values, and keep the name, coordinates, attributes and encoding.

        NaN, ``_FillValue`` and ``missing_value`` count as missing. A chunked array stays lazy.

        Parameters
        ----------
        mask : DataArray or array, optional
            Nonzero where values are missing. A DataArray is placed by its coordinates, or else
            matched by its dimensions' names.
        dims : two or three names, optional
            The dimensions to fill along. By default they are y and x, or latitude and longitude,
            or else the last two.
        method, noise, ignore, tile, progress, cancel, **keywords
            Those of `wavemend.restore`. ``channel_axis`` may be a name; by default it is a
            dimension called band or channel. An array of CF's flags gets ``nearest``.
            ``positions`` may name a coordinate, and ``wrap`` a dimension.
        """
        array = self._array
        if "axes" in keywords:
            text = "Name the dimensions with {dims=} in place of {axes=}, from {names}."
            raise InputError(Note("bad-option", text, names=array.dims))
        for name, given in (("mask", mask), ("ignore", ignore)):
            if isinstance(given, xr.DataArray):
                self._axes(given.dims, f"The {name}")
        if isinstance(positions := keywords.get("positions"), str) and positions in array.coords:
            keywords["positions"] = array[positions].values
        spatial = (
            None if dims is None else self._axes([dims] if isinstance(dims, str) else dims, "dims=")
        )
        channel = keywords.pop("channel_axis", self._called(_CHANNELS, spatial or ()))
        if isinstance(channel, str):
            (channel,) = self._axes([channel], "channel_axis=")
        if spatial is None:
            named = [self._called(names, ()) for names in (_ROWS, _COLUMNS)]
            found = tuple(sorted(axis for axis in named if axis is not None))
            spatial = found if len(found) == 2 else None
        described = as_image(array)
        if method is None and described and described.classes:
            method = registry().get("solver", DEFAULT_METHOD).delegates["classes"]
        method = method or DEFAULT_METHOD
        rules, options = Rules.among(keywords | {"axes": spatial, "channel_axis": channel}, method)
        with cancelled_by(cancel):
            marked = mark_pixels(array, [mask], [ignore], rules, noise)
        return array.copy(data=image_only(Job(marked, method, options, tile), progress, cancel))

    def _axes(self, names: Sequence[Hashable], what: str) -> tuple[int, ...]:
        dims = self._array.dims
        if unknown := [name for name in names if name not in dims]:
            raise InputError(f"{what} names the dimension {unknown[0]!r}; the array has {dims}.")
        return tuple(dims.index(name) for name in names)

    def _called(self, names: Sequence[str], taken: Sequence[int]) -> int | None:
        """Return the first axis with one of these names, if the array can spare it."""
        dims = enumerate(self._array.dims)
        axes = [axis for axis, dim in dims if str(dim).lower() in names and axis not in taken]
        return axes[0] if axes and (names is not _CHANNELS or self._array.ndim > 2) else None
