"""The roles of an image's axes: the file's own, unless flags say otherwise."""

from dataclasses import dataclass

from wavemend.cli.flags import numbers
from wavemend.cli.printing import UsageError
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout, guess_channel_axis
from wavemend.io.image import Image, unnamed_axes


@dataclass(frozen=True)
class AxisFlags:
    """What was typed for ``--axes``, ``--channel-axis`` and ``--spacing``."""

    axes: str | tuple[int, ...] = "YX"
    channel_axis: str | int | None = None
    spacing: list[float] | None = None

    @classmethod
    def parse(
        cls, axes: str | None, channel_axis: str | None, spacing: str | None = None
    ) -> "AxisFlags":
        """Check the flags as far as that can be done without an image."""
        spatial = _axis_names("YX" if axes is None else axes, "--axes")
        if len(spatial) not in (2, 3) or len(set(spatial)) < len(spatial):
            raise UsageError(f"--axes needs two or three axes, such as YX or ZYX, not {axes!r}.")
        channel: str | int | None = None
        if channel_axis is not None and channel_axis.strip().lower() == "none":
            channel = "none"
        elif channel_axis is not None:
            named = _axis_names(channel_axis, "--channel-axis")
            if len(named) != 1:
                raise UsageError(f"--channel-axis needs one axis, not {channel_axis!r}.")
            channel = named[0]
        steps = numbers(spacing, "--spacing")
        if steps is not None and len(steps) != len(spatial):
            raise UsageError(
                f"--spacing needs {len(spatial)} numbers, one for each of --axes, not {spacing!r}. "
                "A comma separates them; write decimals with a point."
            )
        return cls(spatial, channel, steps)

    def layout(self, image: Image, mask_shape: tuple[int, ...] | None = None) -> Layout:
        """Return the layout of ``image``. A mask's shape helps where the file names no axes."""
        shape, letters = image.data.shape, image.axes
        if image.format == "NPY" or set(letters) == set("QYX"):
            letters = self._guessed_letters(shape, mask_shape)
        channel = next((letters.index(a) for a in "SC" if a in letters), None)
        if self.channel_axis == "none":
            channel = None
        elif self.channel_axis is not None:
            channel = _place(self.channel_axis, letters, None, "--channel-axis")
        axes = tuple(_place(axis, letters, channel, "--axes") for axis in self.axes)
        if self.channel_axis is None and channel in [axis % len(shape) for axis in axes]:
            channel = None
        return Layout.of(shape, channel, axes)

    def _guessed_letters(self, shape: tuple[int, ...], mask_shape: tuple[int, ...] | None) -> str:
        """Name the axes as `wavemend.inpaint` would take them."""
        channel = None
        if isinstance(self.channel_axis, int):
            channel = Layout.of(shape, self.channel_axis, None).channel_axis
        elif self.channel_axis != "none" and self.axes == "YX":
            channel = guess_channel_axis(shape, mask_shape)
        return unnamed_axes(len(shape), channel)

    def voxel_size(self, image: Image, layout: Layout) -> list[float] | None:
        """Return the step along each solved axis. The file's own counts in 3-D only."""
        letters = [image.axes[axis] for axis in layout.axes]
        if self.spacing is not None or len(letters) < 3 or "T" in letters:
            return self.spacing
        lengths = [image.length(letter) or 0.0 for letter in letters]
        if all(lengths):
            return lengths
        comparable = len({image.units.get(letter) for letter in letters}) == 1
        steps = [image.spacing.get(letter, 0.0) for letter in letters]
        return steps if comparable and all(steps) else None


def _axis_names(text: str, flag: str) -> str | tuple[int, ...]:
    letters = "".join(text.upper().replace(",", " ").split())
    if letters and set(letters) <= set("TZCYXSQ"):
        return letters
    try:
        return tuple(map(int, text.replace("\N{MINUS SIGN}", "-").strip(" ()[]").split(",")))
    except ValueError:
        raise UsageError(
            f"{flag} takes the letters T, Z, C, Y, X or numbers, not {text!r}."
        ) from None


def _place(axis: str | int, letters: str, channel: int | None, flag: str) -> int:
    """Return the number of an axis. The last unnamed one answers to any letter."""
    if isinstance(axis, int):
        return axis
    if axis in letters:
        return letters.rindex(axis)
    taken = None if channel is None else channel % len(letters)
    unnamed = [n for n, letter in enumerate(letters) if letter == "Q" and n != taken]
    if not unnamed:
        raise InputError(f"{flag} names axis {axis}, and this image has the axes {letters}.")
    return unnamed[-1]
