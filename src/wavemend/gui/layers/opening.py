"""The readers: every file that wavemend reads, as layers."""

import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap

from wavemend import Image, InputError
from wavemend.arrays.boxes import whole
from wavemend.files.batch import stem
from wavemend.gui.layers.arrangement import Arrangement, as_dask
from wavemend.gui.layers.geometry import place_of
from wavemend.gui.layers.painting import damage_style
from wavemend.gui.layers.placing import image_looks, middle, read_box
from wavemend.gui.layers.records import LayerData, record
from wavemend.gui.layers.wavelet_files import coefficient_layers, damage_map_style
from wavemend.gui.running.phrasing import in_controls
from wavemend.io import Place, format_named, format_of, read_parts
from wavemend.io.coefficients import read_coefficients
from wavemend.io.damage import DAMAGED
from wavemend.io.format import Format
from wavemend.io.salvage import survey
from wavemend.salvaging.opening import open_salvage, salvaging_format
from wavemend.salvaging.run import mend, spread_over
from wavemend.salvaging.solving import NO_METHOD, Solving

Paths = str | list[str]
Reader = Callable[[Paths], list[LayerData]]

#: A larger file stays on disk. A smaller one is quicker to work on in memory.
_MOST_BYTES = 64 << 20
#: A plane that stays on disk and is wider or higher than this gets coarser levels.
_LONGEST_PLANE = 8192
#: The contrast of an image on disk comes from this many samples in its middle.
_SAMPLED = 1 << 20
_TINTS = ("magenta", "green", "cyan", "yellow", "red", "blue", "gray")


def image_reader(path: Paths) -> Reader | None:
    """Return the reader of all formats. Stacks of files and plain folders are left to napari."""
    first, *others = _listed(path)
    if others or (not first.is_url and first.path.is_dir() and not _is_store(first)):
        return None
    return _read


def coefficient_reader(path: Paths) -> Reader | None:
    """Return a reader if every file holds coefficients; other .npz files are left to napari."""
    return _read if all(map(_has_coefficients, _listed(path))) else None


def jpeg2000_reader(path: Paths) -> Reader:
    """Return the reader of JPEG 2000 files, which takes damaged ones too."""
    return _read


def picture_reader(path: Paths) -> Reader | None:
    """Return a reader if a JPEG or a PNG is damaged; sound ones are left to napari."""
    first, *others = _listed(path)
    with suppress(InputError):
        if not others and _is_salvaged(salvaging_format(first), first):
            return _read
    return None


def file_layers(place: Place) -> list[LayerData]:
    """Return the layers of a file, or raise `InputError`."""
    found, name = salvaging_format(place), stem(place)
    if found.holds == "coefficients":
        file = read_coefficients(place.path)
        return coefficient_layers(file.problem, name, file.dtype)
    with suppress(InputError):  # what cannot be repaired may still be read
        if _is_salvaged(found, place):
            return _salvaged_layers(found, place.absolute())
    images = read_parts(place, lazy=True)
    size = sum(image.data.size * image.data.dtype.itemsize for image in images.values())
    in_store = place.is_url or place.path.is_dir()
    if size <= _MOST_BYTES and not in_store:
        on_disk = not all(isinstance(image.data, np.ndarray) for image in images.values())
        images = read_parts(place) if on_disk else images
    return [
        layer
        for part, image in images.items()
        for layer in image_layers(image, f"{name} {part}" if len(images) > 1 else name)
    ]


def image_layers(image: Image, name: str, **entries: Any) -> list[LayerData]:
    """Return a layer for each channel, and one that shows what the file calls missing."""
    shown = Arrangement.of(_with_levels(image))
    place = place_of(shown.image, shown.axes)
    count, layers = len(shown.views), []
    about = [in_controls(note) for note in image.notes[:2]]
    entries = {"arrangement": shown, "name": name, "about": " ".join(about)} | entries
    for channel, (levels, looks) in enumerate(zip(shown.views, _looks(shown), strict=True)):
        keywords = {"name": name, "metadata": record(**entries), **place, **looks}
        if count > 1:
            names = image.channel_names if len(image.channel_names) == count else ()
            keywords |= {"colormap": _TINTS[channel], "blending": "additive"}
            keywords["name"] += f" {names[channel] if names else f'channel {channel + 1}'}"
            keywords["metadata"] = record(**entries, channel=channel)
        layers.append(_layer(levels, keywords, "image"))
    if (image.nodata is not None or image.marks) and (gaps := _gaps(shown)):
        style = damage_style() | {"metadata": record(declared=True)}
        layers.append(_layer(gaps, {"name": f"{name} missing", **place, **style}, "labels"))
    return layers


def _layer(levels: list[Any], keywords: dict[str, Any], kind: str) -> LayerData:
    several = len(levels) > 1
    return levels if several else levels[0], keywords | {"multiscale": several}, kind


def _is_salvaged(found: Format, place: Place) -> bool:
    """Say whether to show what survives of a file, rather than to read it.

    A format that is slow to read would repair its files on the viewer's thread. Of the others, the
    files that stay on disk are not checked.
    """
    if not found.salvages() or place.is_url:
        return False
    if not found.slow and place.path.stat().st_size > _MOST_BYTES:
        return False
    salvage = open_salvage(found, place, None, metadata=False)
    return not salvage.indexed if found.slow else survey(salvage)["verdict"] == DAMAGED


def _salvaged_layers(found: Format, place: Place) -> list[LayerData]:
    """Return what a file still holds and, if it is damaged, its damage map."""
    # Readers run on the GUI thread, so the restoring is left to the panel.
    image, result, _ = mend(open_salvage(found, place, None), Solving(NO_METHOD))
    image, damage = replace(image, format=found.name, source=place), result.damage
    entries: dict[str, Any] = {"verdict": damage.verdict, "notes": damage.notes}
    entries["about"] = "\n".join(
        map(in_controls, [f"{image.format}: {damage.verdict}.", *damage.notes[:2]])
    )
    style, legend = damage_map_style(damage.map)
    if damage.verdict == DAMAGED:
        entries |= {
            "damaged_file": place.location,
            "in_pixels": not (found.slow or image.lossy),  # the others code coefficients
            "about": f"{entries['about']}\n{legend}".strip(),
        }
    layers = image_layers(image, stem(place), **entries)
    for _, keywords, kind in layers if image.data.dtype.kind == "u" else ():
        if kind == "image" and (keywords["rgb"] or result.bit_depth <= 8):
            keywords["contrast_limits"] = (0, 2**result.bit_depth - 1)
    shown = Arrangement.of(image)
    codes = spread_over(damage.map, image.data.shape).transpose(shown.order)
    codes = np.array(codes) if shown.separate is None else codes.max(-1)
    style |= {"name": f"{stem(place)} damage map", **place_of(image, shown.axes)}
    return layers + [(codes, style, "labels")] * (damage.verdict == DAMAGED)


def _with_levels(image: Image) -> Image:
    """Return an image with overviews, if it is on disk and a plane is too large to draw."""
    longest = max(image.data.shape[image.axes.index(letter)] for letter in "YX")
    if isinstance(image.data, np.ndarray) or image.overviews or longest <= _LONGEST_PLANE:
        return image
    data = as_dask(image.data, image.axes)
    steps = [2**n for n in range(1, 32) if longest >> n > _LONGEST_PLANE // 8]
    boxes = (tuple(slice(None, None, s if a in "YX" else 1) for a in image.axes) for s in steps)
    return replace(image, overviews=tuple(data[box] for box in boxes))


def _looks(shown: Arrangement) -> list[dict[str, Any]]:
    """Return how to display each layer, going by the pixels that are not missing."""
    image = shown.level(len(shown.image.overviews))
    if image.palette is not None and len(image.palette) <= 256:
        colours = Colormap(image.palette / 255, name="colour table", interpolation="zero")
        looks = {"colormap": colours, "contrast_limits": (-0.5, len(image.palette) - 0.5)}
        return [{"rgb": False, **looks}] * len(shown.views)
    box = whole(image.data.shape)
    if not isinstance(image.data, np.ndarray):
        *planes, rows, columns = (box[axis] for axis in shown.axes)
        box = shown.image_box(
            (*(middle((p,), 1)[0] for p in planes), *middle((rows, columns), _SAMPLED))
        )
    values = read_box(image.data, box)
    pairs = zip(shown.apart(values), shown.apart(image.missing_in(box, values)), strict=True)
    return [_contrast(pixels, missing, shown.rgb) for pixels, missing in pairs]


def _contrast(pixels: np.ndarray, missing: np.ndarray, rgb: bool) -> dict[str, Any]:
    """Return the looks of a layer, such that hot pixels and tracks do not leave the rest black."""
    if not rgb and pixels.dtype != np.uint8:
        rows, columns = (length // 4 * 4 for length in pixels.shape[-2:])
        corners = [(..., slice(y, rows, 4), slice(x, columns, 4)) for y in (0, 2) for x in (0, 2)]
        known = ~np.logical_or.reduce([missing[corner] for corner in corners])
        darkest = np.minimum.reduce([pixels[corner] for corner in corners])[known].astype(float)
        if darkest.size and np.ptp(limits := np.quantile(darkest, (0.001, 0.9995))):
            return image_looks(limits, rgb)
    return image_looks(pixels[~missing], rgb)


def _gaps(shown: Arrangement) -> list[Any]:
    """Return where any channel is missing, at each level; nothing if it is known to be nowhere."""
    levels = []
    for number in range(len(shown.views[0])):
        missing = shown.level(number).missing
        if not isinstance(missing, np.ndarray):
            missing = as_dask(missing, shown.image.axes)
        elif not missing.any():
            return []
        missing = missing.transpose(shown.order)
        levels.append((missing if shown.separate is None else missing.any(-1)).astype(np.uint8))
    return levels


def _read(paths: Paths) -> list[LayerData]:
    try:
        return [layer for place in _listed(paths) for layer in file_layers(place)]
    except InputError as error:
        raise InputError(in_controls(error)) from error


def _listed(paths: Paths) -> list[Place]:
    return [Place.of(path) for path in (paths if isinstance(paths, list) else [paths])]


def _is_store(folder: Place) -> bool:
    with suppress(InputError):
        return bool(format_of(folder))
    return format_named(folder) is not None


def _has_coefficients(place: Place) -> bool:
    try:
        with zipfile.ZipFile(place.path) as archive:
            return "coefficients.npy" in archive.namelist()
    except zipfile.BadZipFile:
        return True  # so that the user is told what is wrong with it
    except OSError:
        return False
