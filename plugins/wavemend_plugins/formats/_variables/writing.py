"""Replacing the values of a variable, and the variables of a new file."""

import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from wavemend.plugin import Image, Note, Variable, block_boxes
from wavemend_plugins.formats._shared import Slices, plain_scaling

# These lead to variables that a new file lacks, or belong to the library that wrote the old one.
_NOT_COPIED = ("bounds", "climatology", "formula_terms", "ancillary_variables", "coordinates")
_HDF5_OWN = ("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST")
_DEGREES = {"Y": ("latitude", "degrees_north"), "X": ("longitude", "degrees_east")}


def replace_values(
    variable: Variable,
    data: Any,
    read: Callable[[Slices], Any],
    write: Callable[[Slices, np.ndarray], None],
    by_runs: bool = False,
) -> list[str]:
    """Write those blocks of ``data`` that differ from the stored ones; return notes.

    ``by_runs`` writes nothing but the changed samples, for a library that rounds all it is given.
    """
    drift = 0.0
    for box in block_boxes(variable.shape, variable.chunks):
        new, old = np.asarray(data[box]).astype(variable.dtype), np.asarray(read(box))
        same = (new == old) | ((new != new) & (old != old))
        if same.all():
            continue
        for part in _runs(~same) if by_runs else [tuple(slice(0, n) for n in new.shape)]:
            pairs = zip(box, part, strict=True)
            write(tuple(slice(b.start + p.start, b.start + p.stop) for b, p in pairs), new[part])
        after = np.asarray(read(box))
        moved = same & (after != old) & (old == old)
        drift = max(drift, np.abs(after[moved].astype(float) - old[moved]).max(initial=0))
    said = "The lossy filter of {name} has changed known values by up to {drift:.3g}."
    return [Note("values-changed", said, name=variable.name, drift=drift)] if drift else []


def _runs(marked: np.ndarray) -> list[Slices]:
    edges = np.argwhere(np.diff(marked, prepend=False, append=False)).tolist()
    return [
        (*(slice(n, n + 1) for n in start[:-1]), slice(start[-1], stop[-1]))
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    ]


def with_history(attrs: Mapping[str, Any], images: Iterable[Image]) -> dict[str, str]:
    """Return a file's attribute ``history`` with these images' lines appended, if they have any."""
    lines = dict.fromkeys(line for image in images for line in image.history)
    old = Variable("", (), (), np.dtype(bool), attrs).text("history")
    return {"history": "\n".join(filter(None, [old, *lines]))} if lines else {}


def attributes_of(image: Image) -> dict[str, Any]:
    """Return the attributes that say what an image's values mean."""
    dtype, attrs = image.data.dtype.newbyteorder("="), dict[str, Any]()
    if image.nodata is not None and dtype.kind != "b":
        own = Variable("", (), (), dtype, {"_FillValue": image.nodata}).markers
        if own or dtype.kind == "f":
            attrs["_FillValue"] = dtype.type(own[0] if own else image.nodata)
    if scaling := plain_scaling(image):
        attrs |= {"scale_factor": scaling[0], "add_offset": scaling[1]}
    return attrs | ({"units": image.value_unit} if image.value_unit else {})


def kept_by_variables(image: Image) -> set[str]:
    """Return the fields of an image that `new_variables` keeps."""
    fields = {"_FillValue": "nodata", "scale_factor": "scaling"}
    kept = {"axes", *(fields[key] for key in fields.keys() & attributes_of(image).keys())}
    kept |= {"coordinates"} if image.coordinates.axes or "CF" in image.placement else set()
    return kept | ({"geotiff"} if image.coordinates.axes and image.coordinates.crs else set())


def new_variables(images: Mapping[str, Image]) -> Iterator[tuple[Variable, Any]]:
    """Yield each variable of a new file with its values. A part's coordinates lie beside it."""
    taken: dict[str, Any] = {}
    for number, (name, image) in enumerate(images.items()):
        group, data = posixpath.dirname(name), image.data
        dims = tuple(
            image.coordinates.names.get(n) or {"Q": f"dim_{n}", "T": "time"}.get(a, a.lower())
            for n, a in enumerate(image.axes)
        )
        links, placing = image.placement.get("CF") or _placing(image, dims)
        # Parts of one group share what they have in common. The rest gets a name of its own.
        claims: dict[str, Any] = {dim: (n,) for dim, n in zip(dims, data.shape, strict=True)}
        if "CF" not in image.placement:
            claims |= {v.name: (values.tobytes(), repr(v.attrs)) for v, values in placing}
        names = {
            key: key if taken.setdefault(f"{group}/{key}", claim) == claim else f"{key}_{number}"
            for key, claim in claims.items()
        }
        for own, values in placing:
            path = posixpath.join(group, names.get(own.name, own.name))
            fits = set(own.dims) <= set(dims) or not all(own.dims)
            if fits and taken.setdefault(f"variable {path}", values) is values:
                own_dims = tuple(names[dim] if dim else "" for dim in own.dims)
                by_length = dict(zip(data.shape, map(names.__getitem__, dims), strict=True))
                own_dims = tuple(
                    dim or by_length.get(n, f"dim_of_{n}")
                    for dim, n in zip(own_dims, own.shape, strict=True)
                )
                yield Variable(path, own_dims, own.shape, values.dtype, _copied(own)), values
        attrs = {
            key: " ".join(names.get(word, word) for word in text.split())
            for key, text in links.items()
            if text
        }
        attrs |= attributes_of(image)
        yield (
            Variable(name, tuple(map(names.__getitem__, dims)), data.shape, data.dtype, attrs),
            data,
        )


def boxes_of(variable: Variable) -> Iterable[Any]:
    """Return the keys by which to copy a variable's values."""
    return block_boxes(variable.shape) if variable.shape else [...]


def _copied(variable: Variable) -> dict[str, Any]:
    attrs = {}
    for key, value in variable.attrs.items():
        kind = np.asarray(value, object if isinstance(value, dict) else None).dtype.kind
        if key not in _NOT_COPIED + _HDF5_OWN and not key.startswith("_") and kind in "iufUS":
            attrs[key] = value if kind in "iuf" else variable.text(key)
    return attrs


def _placing(image: Image, dims: tuple[str, ...]) -> tuple[dict[str, str], list[Any]]:
    """Return coordinate variables and a grid mapping for an image of another format."""
    found, crs = [], image.coordinates.crs
    blank = Variable("crs", (), (), np.dtype(np.int32), {"crs_wkt": crs, "spatial_ref": crs})
    for number, axis in image.coordinates.axes.items():
        letter, attrs = image.axes[number], {"units": axis.unit} if axis.unit else {}
        if letter in "YX" and axis.unit == "degree":
            attrs = dict(zip(("standard_name", "units"), _DEGREES[letter], strict=True))
        elif letter in "YX" and crs:
            attrs["standard_name"] = f"projection_{letter.lower()}_coordinate"
        own = Variable(dims[number], (dims[number],), axis.positions.shape, np.dtype(float), attrs)
        found.append((own, axis.positions))
    if not (found and crs):
        return {}, found
    links = {"grid_mapping": "crs", "coordinates": "crs"}
    return links, [*found, (blank, np.zeros((), np.int32))]
