"""What ``wavemend inspect`` finds in one file."""

from pathlib import Path
from typing import Any

import numpy as np

from wavemend.cli.holes import HoleFinder
from wavemend.cli.printing import counted, damaged_shares, say, say_table, share
from wavemend.core.masks import equal_to, hole_sizes
from wavemend.io import Image, findings_of, format_of, read
from wavemend.io.coefficients import COEFFICIENTS, read_coefficients

VERSION = 1


def findings(source: Path, finder: HoleFinder) -> dict[str, Any]:
    """Return facts about a file, with a ``verdict`` that sums them up.

    A format whose module has ``findings(path)`` judges its files itself.
    """
    found = format_of(source)
    if found.name == COEFFICIENTS:
        return _coefficient_findings(source)
    if own := findings_of(source):
        return {"format": found.name, **own}
    image = read(source)
    facts = {
        "format": image.format,
        "shape": image.data.shape,
        "axes": image.axes,
        "dtype": image.data.dtype.name,
        "spacing": dict(image.spacing),
        "units": dict(image.units),
        "channel_names": image.channel_names,
        "nodata": image.nodata,
        "notes": [*image.notes],
    }
    if image.data.dtype == bool:
        image = image.with_data(image.data.astype(np.uint8))
    holes = finder.find(source, image)
    sizes = hole_sizes(holes.mask, holes.layout)
    axis = holes.layout.channel_axis
    total = holes.mask.size // (1 if axis is None else holes.mask.shape[axis])
    missing = int(sizes.sum())
    if image.alpha and "S" in image.axes and not finder.flags.mask_from_alpha:
        clear = int((image.data.take(-1, image.axes.index("S")) == 0).sum())
        if clear:
            facts["notes"].append(f"--mask-from-alpha would fill {counted(clear, 'clear pixel')}.")
    return facts | {
        "marked_by": _markers(image, finder),
        "missing": missing,
        "missing_share": missing / total,
        "holes": len(sizes),
        "largest_hole": int(sizes.max(initial=0)),
        "verdict": f"{counted(missing, 'pixel')} missing ({share(missing, total)})"
        if missing
        else "nothing marked missing",
    }


def say_findings(source: Path, facts: dict[str, Any]) -> None:
    """Print the verdict, and under it the facts that are not empty."""
    say(f"{source}: {facts['verdict']}")
    shown = {k: v for k, v in facts.items() if k not in _NOT_ROWS and v not in (None, (), [], {})}
    if "spacing" in shown and "units" in facts:
        shown["spacing"] = [
            f"{letter} {step:.6g} {facts['units'].get(letter, '')}".strip()
            for letter, step in facts["spacing"].items()
        ]
    if pixels := damaged_shares(shown.pop("shares", {})):
        shown["pixels"] = pixels
    if shown.get("holes") == 0:
        del shown["holes"], shown["largest_hole"]
    elif "largest_hole" in shown:
        shown["largest_hole"] = counted(shown["largest_hole"], "pixel")
    say_table([(key.replace("_", " "), _text(key, value)) for key, value in shown.items()], 2)
    for note in facts.get("notes", ()):
        say(f"  Note: {note}")


_NOT_ROWS = ("verdict", "notes", "units", "missing", "missing_share")


def _text(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {item}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return (" x " if key == "shape" else ", ").join(map(str, value))
    return f"{value:.9g}" if isinstance(value, float) else str(value)


def _markers(image: Image, finder: HoleFinder) -> list[str]:
    pixels, flags = image.data, finder.flags
    present = {
        "nodata": image.nodata is not None and equal_to(pixels, image.nodata).any(),
        "NaN or inf": pixels.dtype.kind == "f" and not np.isfinite(pixels).all(),
        "mask": flags.mask is not None,
        "missing value": flags.missing_value is not None,
        "alpha": flags.mask_from_alpha,
    }
    return [name for name, applies in present.items() if applies]


def _coefficient_findings(source: Path) -> dict[str, Any]:
    problem = read_coefficients(source).problem
    assert problem.transform is not None
    lost, missing = problem.layout.view(problem.lost), int(problem.lost.sum())
    bands = problem.transform.bands(lost.shape[-2:])
    counts = {f"{band.name}{band.level}": int(lost[(..., *band.region)].sum()) for band in bands}
    return {
        "format": COEFFICIENTS,
        "shape": problem.samples.shape,
        "dtype": problem.samples.dtype.name,
        "transform": problem.transform.name,
        "levels": bands[0].level,
        "noise": problem.noise,
        "missing": missing,
        "missing_share": missing / lost.size,
        "lost_by_band": {name: count for name, count in counts.items() if count},
        "verdict": f"{counted(missing, 'coefficient')} lost ({share(missing, lost.size)})",
    }
