"""Where the frames of a DICOM file lie, and what their values measure (PS3.3 C.7.6)."""

from typing import Any

import numpy as np

from wavemend.plugin import Affine, Axis, Coordinates

#: DICOM's axes run to the patient's left and back, and those of the space "patient" the other way.
_TO_RIGHT_AND_FRONT = np.diag([-1.0, -1.0, 1.0, 1.0])


def of_frames(header: Any, group: str, keyword: str, count: int) -> np.ndarray | None:
    """Return a row of numbers for each frame, or one for all: from their groups or the header."""
    for name in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence", None):
        holders = (
            [(each.get(group) or [{}])[0] for each in header.get(name) or ()] if name else [header]
        )
        given = [holder.get(keyword) for holder in holders]
        if len(given) in (1, count) and not any(value in (None, "") for value in given):
            try:
                rows = np.array([np.ravel(value) for value in given], float)
            except ValueError:
                return None
            return rows if np.isfinite(rows).all() else None
    return None


def scaling_of(header: Any, count: int, rank: int) -> tuple[Any, Any] | None:
    """Return `Image.scaling`, for each frame if they differ."""
    pair = []
    for keyword, usual in (
        ("RescaleSlope", header.get("DoseGridScaling") or 1),
        ("RescaleIntercept", 0),
    ):
        rows = of_frames(header, "PixelValueTransformationSequence", keyword, count)
        rows = np.array([[float(usual)]]) if rows is None else rows[:, :1]
        pair.append(rows.reshape(-1, *[1] * (rank - 1)) if np.ptp(rows) else rows.item(0))
    scale, offset = pair
    return None if not np.all(scale) or np.all((scale == 1) & (offset == 0)) else (scale, offset)


def coordinates_of(header: Any, count: int, spacing: dict[str, float]) -> Coordinates:
    """Return the positions of the frames, and their affine if they are evenly stacked."""
    first, axes = int(count > 1), {}
    if len(times := np.ravel(header.get("FrameTimeVector") or [])) == count > 1:
        axes[0] = Axis(np.cumsum(times.astype(float)), "millisecond")
    corners = of_frames(header, "PlanePositionSequence", "ImagePositionPatient", count)
    cosines = of_frames(header, "PlaneOrientationSequence", "ImageOrientationPatient", count)
    if corners is None or cosines is None or (corners.shape[1], cosines.shape[1]) != (3, 6):
        return Coordinates(axes)
    across, down = cosines[0, :3], cosines[0, 3:]
    normal = np.cross(across, down)
    if np.ptp(cosines, axis=0).max() > 1e-3 or np.linalg.norm(normal) < 0.5:
        return Coordinates(axes)
    if len(offsets := np.ravel(header.get("GridFrameOffsetVector") or [])) == count > 1:
        corners = corners[0] + np.outer(offsets.astype(float) - float(offsets[0]), normal)
    step = normal * float(header.get("SliceThickness") or 1)
    if count > 1:
        depth = Axis(corners @ normal, "millimeter")
        if len(np.unique(depth.positions.round(3))) < count:
            return Coordinates(axes)
        axes, step = {0: depth}, (corners[-1] - corners[0]) / (count - 1)
        if depth.step is None:
            return Coordinates(axes)
    if not {"Y", "X"} <= set(spacing) or not step.any():
        return Coordinates(axes)
    columns = [across * spacing["X"], down * spacing["Y"], step, corners[0]]
    matrix = _TO_RIGHT_AND_FRONT @ np.vstack([np.transpose(columns), [0, 0, 0, 1]])
    return Coordinates(
        axes, world=Affine("patient", (first + 1, first, 0 if first else None), matrix)
    )
