"""From a tile's components to its pixels (T.800 Annex G, and I.5.3 for JP2 files)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavemend.plugin import DamageLog
from wavemend_plugins.jpeg2000.container import SYCC, Container
from wavemend_plugins.jpeg2000.geometry import Geometry
from wavemend_plugins.jpeg2000.inverse_wavelet import synthesize
from wavemend_plugins.jpeg2000.markers import Rectangle, ReferenceGrid


def colour_transformed(geometry: Geometry) -> bool:
    """Say whether a tile's first three components are luminance and two colour differences."""
    first = geometry.components[:3]
    alike = len({(component.box, component.coding.reversible) for component in first}) == 1
    return geometry.style.colour_transform and len(first) == 3 and alike


def component_samples(
    geometry: Geometry, values: np.ndarray, grid: ReferenceGrid
) -> list[np.ndarray]:
    """Return each component's samples as whole float32 numbers. ``values`` is used up."""
    planes = [synthesize(component.view(values), component) for component in geometry.components]
    if colour_transformed(geometry):
        luma, blue, red = planes[:3]
        if geometry.components[0].coding.reversible:  # G-6
            luma -= np.floor((blue + red) / 4)
            planes[:3] = np.add(red, luma, out=red), luma, np.add(blue, luma, out=blue)
        else:
            planes[:3] = _rgb(luma, blue, red)
    for plane, (bits, signed, _) in zip(planes, grid.components, strict=True):
        half = 1 << bits - 1
        np.clip(np.rint(plane, out=plane), -half, half - 1, out=plane)
        plane += 0 if signed else half
    return planes


def _rgb(luma: np.ndarray, blue: np.ndarray, red: np.ndarray) -> list[np.ndarray]:
    """The inverse irreversible colour transform (G-10), which is also that of sYCC."""
    return [luma + 1.402 * red, luma - 0.34413 * blue - 0.71414 * red, luma + 1.772 * blue]


@dataclass(frozen=True)
class Channels:
    """The channels of the image that a file stands for, and where each comes from."""

    grid: ReferenceGrid
    #: Each channel's component, and its table of colours if it has one.
    sources: list[tuple[int, np.ndarray | None]]
    depths: list[tuple[int, bool]]
    colour: str
    alpha: bool
    sycc: bool
    #: Whether opaque is the dtype's greatest value, as files want it, or that of `bit_depth`.
    full_alpha: bool = False

    @classmethod
    def of(cls, grid: ReferenceGrid, container: Container, findings: DamageLog) -> "Channels":
        """Apply the palette and the channel definitions of a JP2 file."""
        count = len(grid.components)
        mapping: list[tuple[int, int | None]] = [(number, None) for number in range(count)]
        palette = np.zeros((1, 0)) if container.palette is None else container.palette
        if container.palette is not None or container.mapping:
            if container.mapping and all(
                number < count and (column is None or column < palette.shape[1])
                for number, column in container.mapping
            ):
                mapping = container.mapping
            else:
                findings.damage("The palette does not fit the components, and was ignored.")
        roles = {channel: (kind, colour) for channel, kind, colour in container.definitions}
        if sorted(roles) != list(range(len(mapping))):
            roles = {channel: (0, channel) for channel in range(len(mapping))}
        order = sorted(roles, key=roles.__getitem__)
        mapping = [mapping[channel] for channel in order]
        depths = [
            grid.components[number][:2] if column is None else container.palette_depths[column]
            for number, column in mapping
        ]
        alpha = len(mapping) > 1 and roles[order[-1]][0] in (1, 2)
        colours = len(mapping) - alpha
        sycc = container.colour_space == SYCC and colours == 3 and len(set(depths[:3])) == 1
        alike = len({grid.components[number].steps for number, _ in mapping}) == 1
        rgb = sycc or (colours == 3 and alike and container.colour_space in (None, 16, 20, 21))
        sources = [(n, None if column is None else palette[:, column]) for n, column in mapping]
        colour = "rgb" if rgb else "grey" if colours == 1 else "other"
        return cls(grid, sources, depths, colour, alpha, sycc)

    @cached_property
    def steps(self) -> tuple[int, int]:
        """The subsampling that all components share, and so the image has too."""
        down, across = zip(*(component.steps for component in self.grid.components), strict=True)
        return math.gcd(*down), math.gcd(*across)

    @property
    def box(self) -> Rectangle:
        """The image on its own grid."""
        return self.grid.image.reduced(*self.steps)

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns, and channels if there are several."""
        return (*self.box.shape, len(self.sources))[: 2 + (len(self.sources) > 1)]

    @property
    def bit_depth(self) -> int:
        """The bits of the deepest channel."""
        return max(bits for bits, _ in self.depths)

    @cached_property
    def dtype(self) -> np.dtype:
        """The smallest integer type that holds every channel."""
        low, high = self._stored_limits
        return np.min_scalar_type(min(low.min(), -1 - high.max()) if low.any() else high.max())

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value of each channel."""
        low, high = (limit.copy() for limit in self._stored_limits)
        if self.alpha and not low[-1]:
            high[-1] = np.iinfo(self.dtype).max if self.full_alpha else high.max()
        return low, high

    @cached_property
    def _stored_limits(self) -> tuple[np.ndarray, np.ndarray]:
        low = np.array([-(signed << bits - 1) for bits, signed in self.depths])
        return low, low + [(1 << bits) - 1 for bits, _ in self.depths]

    @property
    def middle(self) -> np.ndarray:
        """The value that each channel has where all coefficients are zero."""
        return (self.limits[0] + self.limits[1] + 1) // 2

    @property
    def alpha_gain(self) -> float:
        """The factor on the last channel that makes an alpha of few bits opaque where it is."""
        return max(int(self.limits[1][-1]), 1) / max(int(self._stored_limits[1][-1]), 1)

    @property
    def indexed(self) -> set[int]:
        """The components that hold indices into a palette."""
        return {number for number, table in self.sources if table is not None}

    def tile_box(self, index: int) -> Rectangle:
        """Return a tile on the image's grid."""
        return self.grid.tile(index).reduced(*self.steps)

    def enlarged(self, plane: np.ndarray, number: int, index: int) -> np.ndarray:
        """Return component ``number`` of a tile on the image's grid, by repeating its samples."""
        steps, tile = self.grid.components[number].steps, self.tile_box(index)
        if steps == self.steps:
            return plane
        if not plane.size:
            return np.zeros(tile.shape, plane.dtype)
        own = self.grid.tile(index).reduced(*steps)
        for axis in (0, 1):
            places = np.arange(tile[axis], tile[axis + 2]) * self.steps[axis] // steps[axis]
            plane = plane.take(places - own[axis], axis, mode="clip")
        return plane

    def pixels(self, planes: list[np.ndarray], index: int) -> np.ndarray:
        """Return a tile's pixels (rows, columns, channels), given its components' samples."""
        channels = []
        for number, table in self.sources:
            plane = self.enlarged(planes[number], number, index)
            channels.append(plane if table is None else table.take(plane.astype(int), mode="clip"))
        if self.sycc:
            low, high, middle = int(self.limits[0][0]), int(self.limits[1][0]), int(self.middle[0])
            converted = _rgb(channels[0], channels[1] - middle, channels[2] - middle)
            channels[:3] = [np.clip(np.rint(channel), low, high) for channel in converted]
        if self.alpha_gain != 1:
            channels[-1] = np.rint(channels[-1] * self.alpha_gain)
        pixels = np.empty((*channels[0].shape, len(channels)), self.dtype)
        for place, channel in enumerate(channels):
            pixels[..., place] = channel
        return pixels
