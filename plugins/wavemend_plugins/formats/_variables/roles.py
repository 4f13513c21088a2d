"""Which variables hold the picture, and which are its coordinates, errors or flags."""

import math
import posixpath
from collections.abc import Collection, Mapping

from wavemend.plugin import Part, Variable
from wavemend_plugins.formats._companions import error_power, is_companion, like_the_main, words_of

#: A file's variables by their paths.
Variables = Mapping[str, Variable]

#: The attribute with the path of each dimension's variable, where its name does not lead there.
SCALES = "DIMENSION_LIST"
# Attributes that name other variables as coordinates, errors or flags.
_REFERENCES = ["coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures"]
_REFERENCES += ["formula_terms", "grid_mapping"]
_NO_DATA_NAMES = ("latitude", "longitude", "time", "cell_area", "status_flag", "quality_flag")
_NO_DATA_CONTENT = ("auxiliaryInformation", "qualityInformation", "coordinate")


def resolved(every: Variables, variable: Variable, reference: str) -> Variable | None:
    """Follow a path, or look for a bare name in ever wider groups (CF 2.7.1)."""
    group = "/" + posixpath.dirname(variable.name)
    while True:
        found = every.get(posixpath.normpath(posixpath.join(group, reference)).lstrip("/"))
        if found is not None or "/" in reference or group == "/":
            return found
        group = posixpath.dirname(group)


def referred(every: Variables, variable: Variable, *keys: str) -> list[Variable]:
    """Return the variables that these attributes name."""
    words = (word.rstrip(":") for key in keys for word in variable.text(key).split())
    return [found for word in words if (found := resolved(every, variable, word))]


def of_dimensions(every: Variables, variable: Variable) -> dict[str, Variable]:
    """Return the coordinate variable of each dimension that has one."""
    paths = variable.attrs.get(SCALES) or variable.dims
    found = (path and resolved(every, variable, path) for path in paths)
    each = zip(variable.dims, variable.shape, found, strict=True)
    return {dim: own for dim, length, own in each if own and own.shape == (length,)}


def listed(every: Variables, declared: Collection[str] = ()) -> list[Part]:
    """Return the parts. Unless the file has ``declared`` its pictures, they are found here."""
    images = {name: variable for name, variable in every.items() if variable.is_image}
    axes = {name: v.letters(of_dimensions(every, v)) for name, v in images.items()}
    data = [images[name] for name in declared if name in images] or _data(every)
    by_grid = not declared and all(all(variable.dims) for variable in data)
    chosen = _on_main_grid(data, axes) if by_grid else {variable.name for variable in data}
    parts = [
        Part(name, v.shape, v.meant.name, axes[name], name in chosen)
        if name in images
        else Part(name, picture=False)
        for name, v in every.items()
    ]
    return parts if declared or by_grid else like_the_main(parts, largest=True)


def errors_of(every: Variables, variable: Variable) -> dict[str, int | None]:
    """Return `Image.errors`: by the ancillary variables, or else by names such as sst_error."""
    declared, own = referred(every, variable, "ancillary_variables"), words_of(variable.name)
    group, found = posixpath.dirname(variable.name), dict[str, int | None]()
    beside = [v for v in every.values() if posixpath.dirname(v.name) == group]
    for other in (*declared, *beside):
        if (other.shape, other.dims) != (variable.shape, variable.dims) or other is variable:
            continue
        rest = [word for word in words_of(other.name) if word not in own]
        powers = [power for word in rest if (power := error_power(word))]
        named = other.name.startswith(variable.name) and len(rest) == len(powers) == 1
        if other.text("standard_name").endswith(" standard_error") and any(
            other is each for each in declared
        ):
            found[other.name] = 1
        elif powers and (named or any(other is each for each in declared)):
            # A spread or a share of the error is no place for ours.
            plain = len(rest) == 1 or {*rest} <= {"analysis", "standard", "total", "error"}
            found[other.name] = powers[0] if plain else None
        if found.get(other.name) == 1 and other.text("units") not in ("", variable.text("units")):
            found[other.name] = None
    return found


def _data(every: Variables) -> list[Variable]:
    """Return the images that are no coordinates, errors or flags."""
    others = {found.name for v in every.values() for found in referred(every, v, *_REFERENCES)}
    data = [v for v in every.values() if v.is_image and v.name not in others and not _aside(v)]
    # Errors often inherit the standard name of their quantity.
    taken = {v.text("standard_name") for v in data if not is_companion(v.name)} | {""}
    plain = [
        v
        for v in data
        if not is_companion(v.name)
        or v.text("standard_name") not in taken
        or v.text("ancillary_variables")
    ]
    plain = [v for v in plain if "flag_masks" not in v.attrs]
    images = [v for v in every.values() if v.is_image]
    lone = next((each for each in (data, images) if len(each) == 1), [])
    return [v for v in plain if not v.holds_classes] or plain or lone


def _aside(variable: Variable) -> bool:
    """Say whether a variable declares itself to be something else than data."""
    standard, unit = variable.text("standard_name"), variable.text("units")
    return (
        "bool" in (variable.dtype.name, variable.text("dtype"))
        or variable.text("CLASS") == "DIMENSION_SCALE"
        or " since " in unit
        or unit.lower().endswith(("_north", "_east"))
        or standard in _NO_DATA_NAMES
        or standard.endswith((" standard_error", " status_flag", " number_of_observations"))
        or variable.text("coverage_content_type") in _NO_DATA_CONTENT
    )


def _on_main_grid(data: list[Variable], axes: Mapping[str, str]) -> set[str]:
    """Return the variables that have the rows and columns of their group's largest."""

    def grid(variable: Variable) -> set[str]:
        pairs = zip(variable.dims, axes[variable.name], strict=True)
        return {dim for dim, letter in pairs if letter in "YX"}

    grids: dict[str, set[str]] = {}
    for variable in sorted(data, key=lambda variable: math.prod(variable.shape)):
        grids[posixpath.dirname(variable.name)] = grid(variable)
    # Staggered grids and second resolutions name their own Y and X.
    return {
        v.name
        for v in data
        if grids[posixpath.dirname(v.name)] <= set(v.dims)
        or all(dim.lower().startswith(("x", "y", "lat", "lon")) for dim in grid(v))
    }
