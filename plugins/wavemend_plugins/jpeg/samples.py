"""Between a JPEG's pixels and the coefficients of its components."""

import numpy as np

from wavemend_plugins.jpeg.segments import Structure
from wavemend_plugins.jpeg.transform import ZIGZAG, cosines

#: From red, green and blue to luminance and the colour differences (ITU-T T.871).
TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
#: From a block's 64 samples to its coefficients in zigzag order.
_FORWARD = np.kron(cosines(8), cosines(8))[ZIGZAG].T.astype(np.float32)


def is_mixed(structure: Structure) -> bool:
    """Say whether libjpeg takes the first three components for luminance and colour."""
    names = bytes(component.name for component in structure.frame.components)
    adobe = [own[15] for own in structure.metadata if own[4:9] == b"Adobe" and len(own) > 15]
    if len(names) != 3:
        return len(names) == 4 and bool(adobe and adobe[-1])
    if any(own[1] == 0xE0 and own[4:9] == b"JFIF\0" for own in structure.metadata):
        return True
    return bool(adobe[-1]) if adobe else names != b"RGB"


def mixing(structure: Structure) -> np.ndarray:
    """Return the matrix from a pixel, as Pillow gives it, to the components, both less 128."""
    count = len(structure.frame.components)
    matrix = np.eye(count) * (-1 if count == 4 else 1)  # Adobe's inks are stored inverted
    if is_mixed(structure):
        matrix[:3, :3] = TO_YCC
    return matrix


def blocks_of(
    structure: Structure, pixels: np.ndarray, number: int, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the coefficients (blocks, 64) of some blocks of a component of these pixels."""
    frame, own = structure.frame, structure.frame.components[number]
    down, across = frame.unit[0] // own.down, frame.unit[1] // own.across
    y = np.minimum(rows[:, None] * down + np.arange(down), frame.rows - 1)
    x = np.minimum(columns[:, None] * across + np.arange(across), frame.columns - 1)
    weights = mixing(structure)[number].astype(np.float32)
    samples = (np.atleast_3d(pixels)[y[:, :, None], x[:, None]] - np.float32(128)) @ weights
    samples -= weights[number] == -1  # 255 − v is 127 − (v − 128)
    samples = samples.reshape(len(rows), 8, down // 8, 8, across // 8).mean(axis=(2, 4))
    return samples.reshape(len(rows), 64) @ _FORWARD


def enlarged(blocks: np.ndarray, structure: Structure, number: int) -> np.ndarray:
    """Return for each pixel the highest value among a component's blocks that reach it.

    libjpeg interpolates a subsampled component, so its blocks reach a pixel further.
    """
    frame, own = structure.frame, structure.frame.components[number]
    for axis, side in ((1, frame.unit[1] // own.across), (0, frame.unit[0] // own.down)):
        coarse, blocks = np.moveaxis(blocks, axis, 0), blocks.repeat(side, axis)
        if side > 8:
            fine = np.moveaxis(blocks, axis, 0)
            fine[side - 1 : -1 : side] = fine[side::side] = np.maximum(coarse[:-1], coarse[1:])
    return blocks[: frame.rows, : frame.columns]
