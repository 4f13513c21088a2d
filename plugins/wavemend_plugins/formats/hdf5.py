"""HDF5, through h5py."""

import posixpath
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Note, Part, Place, Variable
from wavemend_plugins.formats._nexus import signals_of
from wavemend_plugins.formats._shared import Slices, remembered
from wavemend_plugins.formats._variables import reading, roles, writing

_SPACING = "element_size_um"
# A dataset's own fill value is a marker only if it is negative or this large; others are data.
_HUGE = 2**16 - 1
# NetCDF gives this name to the scale of a dimension that has no coordinates.
_EMPTY_SCALE = "This is a netCDF dimension but not"


class Hdf5(Format):
    """The datasets of an HDF5 file."""

    name = "HDF5"
    suffixes = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".emd")
    signatures = (b"\x89HDF\r\n\x1a\n",)
    extra = "hdf5"
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        if start.startswith(self.signatures) or start[512:].startswith(self.signatures):
            return True
        if not start or not place.name.lower().endswith(self.suffixes):
            return False
        with place.path.open("rb") as file:  # a user block of any power of two may come first
            for power in range(10, 24):
                file.seek(1 << power)
                if file.read(8) in self.signatures:
                    return True
        return False

    def parts(self, place: Place) -> list[Part]:
        found = _scan(place.path)
        parts = roles.listed(found.variables, found.signals)
        # Frames that are gone must not leave a calibration image to pass for the picture.
        groups = {posixpath.dirname(part.name) for part in parts if part.picture}
        parts += [
            Part(name, picture=not found.signals and posixpath.dirname(name) not in groups)
            for name in found.absent
        ]
        return parts or [Part("/", picture=False)]

    def read(self, place: Place, part: str) -> Image:
        found = _scan(place.path)
        if part in found.absent:
            note = Note.of(_absent(part, found.links[part]))
            raise InputError(note.within("{cause}", "To fill another dataset, give {part=}."))
        with _opened(place.path) as file:
            _refuse_absent_sources(part, file[_key(part)])
        image = reading.image_in(found.variables, part, partial(_read_box, place.path))
        steps, axes = found.variables[part].numbers(_SPACING), image.axes
        if len(steps) == 3 and "Z" not in axes:
            axes = axes.replace("QYX", "ZYX")
        letters = [letter for letter in axes if letter in "ZYX" and min(steps, default=0) > 0]
        spacing = dict(zip(letters[::-1], map(float, steps[::-1]), strict=False))
        notes = [Note.of(_absent(name, found.links[name])) for name in found.absent[:1]]
        return replace(
            image,
            axes=axes,
            spacing=spacing,
            units=dict.fromkeys(spacing, "micrometer"),
            notes=tuple(notes),
        )

    def check(self, path: Path, image: Image) -> None:
        import h5py  # noqa: F401

    def write(self, path: Path, image: Image) -> set[str]:
        return self.write_parts(path, {"image": image})

    def write_parts(self, path: Path, images: Mapping[str, Image]) -> set[str]:
        kept = set.intersection(*map(writing.kept_by_variables, images.values())) | {"spacing"}
        with _opened(path, "w") as file:
            for variable, data in writing.new_variables(images):
                target = _create(file, variable)
                for box in writing.boxes_of(variable):
                    target[box] = data[box]
            for name, image in images.items():
                steps = [image.length(a, "micrometer") for a in image.axes if a in "ZYX"]
                if all(steps):
                    file[_key(name)].attrs[_SPACING] = steps
                if not all(steps) or len(steps) != len(image.spacing):
                    kept -= {"spacing"}
            _add_history(file, images.values())
        return kept

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        found = _scan(source.path)
        with _opened(source.path) as file:
            chosen = {name: file[_key(name)] for name in images}
            if len(found.variables) == 1 and any(map(_lies_elsewhere, chosen.values())):
                return None
            lossy = [
                n for n, s in chosen.items() if s.scaleoffset is not None and s.dtype.kind == "f"
            ]
        astray = {
            other
            for name, other in found.links.items()
            if name not in images and name not in found.absent
            if (source.path.parent / other).exists() and not (path.parent / other).exists()
        }
        return [f"the exact values of {name}, whose filter is lossy" for name in lossy] + [
            f"what lies in {other}, unless that is copied beside it" for other in sorted(astray)
        ]

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        found, notes, taken = _scan(source.path), [], []
        shutil.copyfile(source.path, path)
        with _opened(source.path) as old, _opened(path, "r+") as file:
            for name, image in images.items():
                # Writing through a link would change the user's other files.
                link = next((k for k in found.links if f"{name}/".startswith(f"{k}/")), None)
                if link is not None and link not in taken:
                    del file[_key(link)]
                    old.copy(old[_key(link)], file, _key(link), expand_external=True)
                    taken.append(link)
                if _lies_elsewhere(file[_key(name)]):
                    _take_in(old[_key(name)], file, name)
                    taken.append(name)
                target = file[_key(name)]
                read, write = target.__getitem__, target.__setitem__
                notes += writing.replace_values(found.variables[name], image.data, read, write)
            _add_history(file, images.values())
        said = "The output itself holds {names}; the files behind the input are unchanged."
        names = ", ".join(taken[:3]) + ", …" * (len(taken) > 3)
        return notes + [Note("links-taken-in", said, names=names)] * bool(taken)


@dataclass
class _Contents:
    """A file's datasets, with those behind its links to other files."""

    variables: dict[str, Variable] = field(default_factory=dict)
    #: The datasets that NeXus declares to be the data.
    signals: list[str] = field(default_factory=list)
    #: The file that each external link leads to, and the links that lead nowhere.
    links: dict[str, str] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.variables)


@remembered
def _scan(path: Path) -> _Contents:
    import h5py

    found, seen, nexus = _Contents(), dict[Any, str](), []

    def visit(group: Any, prefix: str) -> None:
        members = {key if isinstance(key, str) else _text(key): key for key in group}
        described = Variable(prefix.rstrip("/"), (), (), np.dtype(bool), _attributes(group))
        if described.text("NX_class") == "NXdata" or described.text("signal") in members:
            nexus.append((described, list(members)))
        for member, key in sorted(members.items()):
            name, link = prefix + member, group.id.links.get_info(_key(member)).type
            if link == h5py.h5l.TYPE_SOFT:  # it leads to something that has another name
                continue
            if link == h5py.h5l.TYPE_EXTERNAL:
                found.links[name] = _text(group.id.links.get_val(_key(member))[0])
            if (node := group.get(key) if name in found.links else group[key]) is None:
                found.absent.append(name)
            elif seen.setdefault(node, name) != name:
                continue
            elif isinstance(node, h5py.Group):
                visit(node, f"{name}/")
            elif isinstance(node, h5py.Dataset):
                found.variables[name] = _described(name, node)

    with _opened(path) as file:
        seen[file["/"]] = ""
        visit(file, "")
        for group, names in nexus:
            for signal in signals_of(
                group, names, lambda name: found.variables.get(seen.get(file.get(_key(name)), ""))
            ):
                found.variables[signal.name] = signal
                found.signals.append(signal.name)
    return found


def _opened(path: Path, mode: str = "r") -> Any:
    import h5py

    with suppress(ModuleNotFoundError):
        import hdf5plugin  # noqa: F401  (registers Blosc, bitshuffle and other filters)
    # Without a cache, what is read back has passed through the filters.
    return h5py.File(path, mode, rdcc_nbytes=0)


def _key(name: str) -> bytes:
    """Return a path as the file has it, which need not be UTF-8."""
    return name.encode(errors="surrogateescape")


def _text(key: bytes) -> str:
    return key.decode(errors="surrogateescape")


def _read_box(path: Path, name: str, box: Slices) -> np.ndarray:
    import h5py

    with _opened(path) as file:
        stored = file[_key(name)]
        try:
            return stored[box]
        except OSError:
            plan = stored.id.get_create_plist()
            for code, *_, title in map(plan.get_filter, range(plan.get_nfilters())):
                if not h5py.h5z.filter_avail(code):
                    said = "{name} needs the filter {code} {title}.", "Run: pip install hdf5plugin"
                    fields = {"name": name, "code": code, "title": _text(title)[:20]}
                    raise InputError(Note("filter-absent", *said, **fields)) from None
            raise


def _attributes(node: Any) -> dict[str, Any]:
    attrs = {}
    for key in node.attrs:
        with suppress(OSError, TypeError, ValueError):  # of a type that NumPy lacks
            if isinstance(key, str) and not key.endswith("_LIST"):
                value = np.asarray(node.attrs[key])
                if value.dtype.kind in "biufSU" or isinstance(value.flat[0], str | bytes):
                    attrs[key] = value[()]
    return attrs


def _described(name: str, stored: Any) -> Variable:
    import h5py

    shape, attrs = stored.shape or (), _attributes(stored)
    if stored.dtype.kind not in "biuf" or _EMPTY_SCALE in str(attrs.get("NAME")):
        return Variable(name, (), (), np.dtype(object), attrs)
    if len(shape) < 2:
        return Variable(name, ("",) * len(shape), shape, stored.dtype, attrs)
    if not 0 <= stored.fillvalue.item() < _HUGE:
        attrs.setdefault("_FillValue", stored.fillvalue)
    scales = attrs[roles.SCALES] = [""] * len(shape)
    for number, dim in enumerate(stored.dims):
        with suppress(RuntimeError, KeyError, OSError):  # a copied dataset's scales are gone
            scales[number] = str(dim[0].name or "") if len(dim) else ""
    pairs = zip(stored.dims, scales, strict=True)
    dims = tuple(dim.label or posixpath.basename(scale) for dim, scale in pairs)
    found = Variable(name, dims, shape, stored.dtype, attrs, stored.chunks)
    return found.as_enum(members) if (members := h5py.check_enum_dtype(stored.dtype)) else found


def _create(file: Any, variable: Variable) -> Any:
    """Add a dataset. The scales of its dimensions are there already."""
    target = file.create_dataset(_key(variable.name), variable.shape, variable.dtype)
    target.attrs.update(variable.attrs)
    for dim, name in zip(target.dims, variable.dims, strict=True):
        scale, dim.label = target.parent.get(name), name
        if scale == target:
            target.make_scale(name)
        elif scale is not None and getattr(scale, "is_scale", False):
            dim.attach_scale(scale)
    return target


def _add_history(file: Any, images: Iterable[Image]) -> None:
    file.attrs.update(writing.with_history(_attributes(file), images))


def _lies_elsewhere(stored: Any) -> bool:
    return bool(stored.is_virtual or stored.external)


def _take_in(stored: Any, file: Any, name: str) -> None:
    """Replace a dataset whose values lie in other files by a plain one, under each of its names."""
    old, names = file[_key(name)], list[bytes]()
    links = file.id.links
    links.visit(
        lambda key, link: names.append(key) if link.type == 0 and file[key] == old else None,
        info=True,
    )
    new = file.create_dataset(None, stored.shape, stored.dtype, fillvalue=stored.fillvalue)
    for key in stored.attrs:
        new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
    for box in writing.boxes_of(Variable(name, (), stored.shape, stored.dtype, {})):
        new[box] = stored[box]
    for each in names:
        del file[each]
        file[each] = new


def _absent(name: str, other: str) -> InputError:
    said = "Its {name} draws on {other}, which is missing."
    return InputError(Note("linked-file-absent", said, name=name, other=other))


def _refuse_absent_sources(name: str, stored: Any) -> None:
    """HDF5 gives the fill value for a source that is gone, and says nothing."""
    folder = Path(stored.file.filename).parent
    for source in stored.virtual_sources() if stored.is_virtual else ():
        other = source.file_name
        places = (folder / other, folder / Path(other).name, Path(other))
        if other == "." and "%" not in source.dset_name:
            if stored.file.get(source.dset_name) is None:
                link = stored.file.get(source.dset_name, getlink=True)
                raise _absent(name, getattr(link, "filename", source.dset_name))
        elif "%" not in other and not any(place.exists() for place in places):
            raise _absent(name, other)
