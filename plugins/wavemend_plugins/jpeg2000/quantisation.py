"""Checks on QCD and QCC, where one altered bit rescales a band or the picture and breaks nothing.

Encoders give every band a step of the same effect on the picture, and a lossless code-block ends
at the last bit-plane. A segment that does neither, but would with one bit flipped, is corrected.
"""

import copy
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from wavemend.plugin import DamageCode, DamageLog, InputError
from wavemend_plugins.jpeg2000.budget import DecodingBudget
from wavemend_plugins.jpeg2000.codestream import Codestream
from wavemend_plugins.jpeg2000.geometry import TileComponent, tile_geometry
from wavemend_plugins.jpeg2000.inverse_wavelet import synthesize
from wavemend_plugins.jpeg2000.markers import (
    ALL,
    Coding,
    Quantization,
    Rectangle,
    read_quantization,
)
from wavemend_plugins.jpeg2000.packets import read_plainly
from wavemend_plugins.jpeg2000.progression import packet_order
from wavemend_plugins.jpeg2000.tile import TileCoefficients
from wavemend_plugins.jpeg2000.tile_data import TileData

# The spread of the bands' weighted steps, in octaves, up to which they are even and from which
# they are not. OpenJPEG's table of weights is 1.4% off the exact ones.
_EVEN, _UNEVEN = 0.025, 0.04
# Packets are read with this exponent in every band, so that no stated value can stop the reading.
_ROOMY = 31
# With fewer bands than this, one that stands out may do so by design.
_FEWEST_BANDS = 7
_USUAL_GUARD_BITS = 2
# By this factor local means of the low-pass band may exceed the samples' range: the filters
# overshoot, and most where a band is too small to be averaged.
_OVERSHOOT, _OVERSHOOT_OF_FEW = 1.25, 3.0
# Unusually many guard bits are a sign in themselves, so then this share of the samples is enough.
_STRAY_SHARE = 0.005
# The comment of those releases of OpenJPEG that could write only the usual guard bits.
_FIXED_GUARD = re.compile(rb"Created by OpenJPEG version (1\.|2\.[0-4]\.)")
_MOST_SEGMENTS = 8


def correct_quantization(stream: Codestream, budget: DecodingBudget, findings: DamageLog) -> bool:
    """Correct the main header's segments in place. Return whether one is still in doubt."""
    header, doubted = stream.header, False
    for key, given in list(header.quantization.items())[:_MOST_SEGMENTS]:
        users = [
            number
            for number in range(len(stream.grid.components))
            if key == (number if number in header.quantization else ALL)
        ]
        codings = [header.coding.get(number, header.coding[ALL]) for number in users]
        if len({(coding.levels, coding.reversible) for coding in codings}) != 1:
            continue
        evidence = _Evidence(stream, users, codings[0], budget)
        name = f"The quantisation marker ({'QCD' if key == ALL else 'QCC'})"
        if better := evidence.correction(given):
            header.quantization[key] = better
            findings.damage(f"{name} has an altered bit, which was found and put right.")
        elif reason := evidence.objection(given):
            findings.damage(f"{name} seems altered: {reason}. The tones may be wrong.")
            doubted = True
    return doubted


def exceeds_range(tile: TileCoefficients, part: TileComponent, limit: float, guard: int) -> bool:
    """Say whether a component with ``guard`` bits cannot have come from samples within ±limit."""
    rows, columns = part.resolution(part.coding.levels).shape
    low_pass = part.view(tile.values)[:rows, :columns]
    if guard <= _USUAL_GUARD_BITS and np.abs(low_pass).max(initial=0) <= limit:
        return False
    table = tile.geometry.blocks
    base = (table["component"] == part.number) & (table["orientation"] == 0)
    if not base.any() or (tile.codes[base] == DamageCode.SUSPECT).any():
        return False
    if guard > _USUAL_GUARD_BITS:
        samples = synthesize(part.view(tile.values).copy(), part)
        return bool(np.mean(np.abs(samples) > _OVERSHOOT * limit) > _STRAY_SHARE)
    widths = table["step"][base][0] * 2.0 ** np.minimum(
        part.view(tile.unknown)[:rows, :columns], 64
    )
    means = np.sign(low_pass) * np.maximum(np.abs(low_pass) - widths / 2, 0)
    if min(means.shape) < 3:
        return bool(np.abs(means).max() > _OVERSHOOT_OF_FEW * limit)
    for _ in range(2):
        means = ((means[:-2] + means[1:-1] + means[2:]) / 3).T
    return bool(np.abs(means).max() > _OVERSHOOT * limit)


class _Evidence:
    """What the coding style and the first tile's packets say about one segment."""

    def __init__(
        self, stream: Codestream, users: list[int], coding: Coding, budget: DecodingBudget
    ) -> None:
        self.stream, self.users, self.coding, self.budget = stream, users, coding, budget
        self.bands = 3 * coding.levels + 1
        self._depths: np.ndarray | None = None

    def correction(self, given: Quantization) -> Quantization | None:
        """Return the segment that is one bit away and fits where the given one does not."""
        fixed = any(map(_FIXED_GUARD.search, self.stream.header.comments))
        if fixed and (given.guard_bits ^ _USUAL_GUARD_BITS).bit_count() == 1:
            return given._replace(guard_bits=_USUAL_GUARD_BITS)
        misshapen = not self._shaped(given)
        if given.derived and not misshapen:
            return None
        uneven = misshapen or (self.bands >= _FEWEST_BANDS and self._spread(given) > _UNEVEN)
        if not uneven and not self.coding.reversible:
            return None
        if not misshapen and self.coding.reversible and not np.nansum(abs(self._spare(given))):
            return None
        fitting = []
        for other in filter(self._shaped, _one_bit_away(given.body)):
            if other.derived or (self._spare(other) < 0).any():
                continue
            evened = uneven and self._spread(other) < _EVEN
            if misshapen or evened or self._completes(given, other):
                fitting.append(other)
        return min(fitting, key=self._spread, default=None)

    def objection(self, given: Quantization) -> str | None:
        """Return what is wrong with a segment that no single bit puts right."""
        if not self._shaped(given):
            return "its steps do not fit the wavelet"
        if self.coding.reversible or given.guard_bits:
            return None
        return "it allows the 9/7 wavelet no guard bits"

    def _shaped(self, segment: Quantization) -> bool:
        """Say whether the kind and the number of the steps suit the wavelet."""
        if segment.derived:
            return len(segment.steps) == 1
        if len(segment.steps) < self.bands:
            return False
        # A file from which resolutions were dropped may keep their steps.
        return (segment.body[0] & 31 == 0) == self.coding.reversible or (
            len(segment.steps) == self.bands
        )

    def _spread(self, segment: Quantization) -> float:
        exponents, mantissas = np.array(segment.steps[: self.bands]).T
        octaves = np.log2(1 + mantissas / 2048) - exponents
        gains = [0, *[1, 1, 2] * self.coding.levels]
        weights = 0 if self.coding.reversible else _log_weights(self.coding.levels)
        return float(np.ptp(octaves + gains + weights))

    def _completes(self, given: Quantization, other: Quantization) -> bool:
        """Say whether ``other`` makes a lossless file of one that no encoder would cut so."""
        before = self._spare(given)
        if not self.coding.reversible or np.nansum(abs(self._spare(other))):
            return False
        if (before < 0).any():
            return True
        if self.bands < _FEWEST_BANDS or np.isnan(before).any():
            return False
        if other.guard_bits != given.guard_bits:
            return given.guard_bits > _USUAL_GUARD_BITS
        return before[-1] == 0  # the finest diagonal band is the first that an encoder cuts

    def _spare(self, segment: Quantization) -> np.ndarray:
        """Return the passes that each band's deepest block leaves uncoded; NaN without blocks."""
        if self._depths is None:
            self._depths = np.full(self.bands, np.nan)
            with suppress(InputError):  # decoding the tile will say what is wrong
                self._measure(self._depths)
        exponents = np.array(segment.steps[: self.bands])[:, 0]
        return 3 * (segment.guard_bits + exponents - 1) - 2 - self._depths

    def _measure(self, depths: np.ndarray) -> None:
        """Enter the passes from the top bit-plane to the end of each band's deepest block."""
        index = next(iter(self.stream.tiles), None)
        own = None if index is None else self.stream.tiles[index][0].header
        if index is None or own is None or own.quantization or own.coding:
            return
        roomy = {ALL: Quantization(1, False, ((_ROOMY, 0),) * 97, b"")}
        stream = replace(self.stream, header=replace(self.stream.header, quantization=roomy))
        budget = copy.copy(self.budget)
        geometry = tile_geometry(stream, index, budget)
        tile = TileData.of(stream, index)
        reading = read_plainly(geometry, packet_order(geometry, budget), tile)
        pieces = reading.pieces
        blocks = geometry.blocks[pieces["block"]]
        resolution = geometry.precincts["resolution"][blocks["precinct"]]
        band = np.maximum(3 * resolution - 3, 0) + blocks["orientation"]
        depth = 3 * (_ROOMY - pieces["planes"]) + pieces["first_pass"] + pieces["passes"]
        # After a broken packet header the passes are garbage, and some may come before it.
        if reading.clean or not tile.spans[-1].part.closed:
            chosen = np.isin(blocks["component"], self.users)
            np.fmax.at(depths, band[chosen], depth[chosen])


def _one_bit_away(body: bytes) -> Iterator[Quantization]:
    for bit in range(8 * min(len(body), 200)):
        changed = bytearray(body)
        changed[bit >> 3] ^= 1 << (bit & 7)
        with suppress(ValueError, struct.error):
            yield read_quantization(bytes(changed))


@cache
def _log_weights(levels: int) -> np.ndarray:
    """Return log₂ of the norm of each band's 9/7 synthesis functions, coarsest first."""
    octaves = [_log_norms(level) for level in range(levels, 0, -1)]
    details = [weight for low, high in octaves for weight in (low + high, low + high, 2 * high)]
    return np.array([2 * octaves[0][0] if levels else 0, *details])


def _log_norms(level: int) -> tuple[float, float]:
    """Return log₂ of the norms of the low-pass and the high-pass function along one axis."""
    measured = min(level, 6)  # from there on, each level adds half an octave
    length = 16 << measured
    line = TileComponent(0, Rectangle(0, 0, 1, length), Coding(measured, (6, 6), 0, False, ()), 0)
    low, high = (
        np.log2(np.linalg.norm(synthesize(np.eye(1, length, place, np.float32), line)))
        + (level - measured) / 2
        for place in (8, 24)
    )
    return float(low), float(high)
