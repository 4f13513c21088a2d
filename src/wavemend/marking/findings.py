"""What the detectors of a run took from an image, and what the user should hear of it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wavemend.core.notes import Note
from wavemend.core.registry import registry

#: What was found in one block, in terms that JSON can hold: its ``plane``, its ``signal`` in each
#: channel, how much of that each detector ``removed``, and the detectors' ``notes``.
Account = Mapping[str, Any]

# A marked sample is compared with the unmarked ones in a square of this side.
_AROUND = 5
_MOST_NOTES = 8
_ADVICE = "Look at the mask, and if that is not damage, try a lower {sensitivity=}."


def signal_of(values: np.ndarray) -> list[float]:
    """Return the sum of the sizes of the samples in each channel of (channels, rows, columns)."""
    return np.nansum(np.abs(values), axis=(1, 2)).tolist()


def removed_by(marks: np.ndarray, values: np.ndarray) -> list[float]:
    """Return for each channel how far the marked samples lie, in all, from those around them."""
    removed = []
    for marked, plane in zip(marks, values, strict=True):
        if not marked.any():
            removed.append(0.0)
            continue
        sound = np.pad(np.where(marked, np.nan, plane), _AROUND // 2, constant_values=np.nan)
        rows, columns = np.nonzero(marked)
        total, count = np.zeros((2, len(rows)))
        for down, across in np.ndindex(_AROUND, _AROUND):
            neighbours = sound[rows + down, columns + across]
            total += np.nan_to_num(neighbours)
            count += ~np.isnan(neighbours)
        level = total / np.maximum(count, 1)
        if not count.all() and not np.isnan(sound).all():
            level[count == 0] = np.nanmedian(sound)
        removed.append(float(np.abs(plane[marked] - level).sum()))
    return removed


class Findings:
    """The sum of what detectors found, whatever the order in which it is added."""

    def __init__(self, kinds: Sequence[str], pixels: int) -> None:
        #: How many pixels each detector marked, and how many there are.
        self.counts, self.pixels = dict.fromkeys(kinds, 0), pixels
        #: By plane, a row for the signal and one for what each detector removed, by channel.
        self._planes: dict[tuple[int, ...], np.ndarray] = {}
        self._notes: dict[str, Note] = {}

    def add(self, counts: Mapping[str, int], accounts: Iterable[Account]) -> None:
        """Add the marked pixels of a box, and the accounts of the blocks that start in it."""
        for kind, count in counts.items():
            self.counts[kind] += count
        for account in accounts:
            plane = tuple(account["plane"])
            sums = np.array([account["signal"], *(account["removed"][k] for k in self.counts)])
            self._planes[plane] = self._planes.get(plane, 0) + sums
            self._notes |= {note: Note.of(note) for note in account["notes"]}

    def notes(self) -> list[Note]:
        """Return the share of the signal that the marks hold, and then the `warnings`."""
        if not self._planes or not any(self.counts.values()):
            return self.warnings()
        sums = np.array([self._planes[plane] for plane in sorted(self._planes)])
        share = float(sums[:, 1:].sum() / (sums[:, 0].sum() or 1))
        text = "What was found is {percent:g}% of the signal."
        note = Note("signal-removed", text, share=share, percent=float(f"{100 * share:.2g}"))
        return [note, *self.warnings()]

    def warnings(self) -> list[Note]:
        """Return the detectors' own notes, and one for each that took more than damage tends to."""
        notes = [self._notes[text] for text in sorted(self._notes)[:_MOST_NOTES]]
        for row, (kind, count) in enumerate(self.counts.items(), 1):
            detector = registry().get("detector", kind)
            if count > self.pixels * detector.plausible_share:
                text = "Implausibly much was found: {kind} marked {share:.1%} of the pixels."
                share = count / self.pixels
                notes.append(Note("implausible", text, _ADVICE, kind=kind, share=share))
            elif detector.plausible_signal is not None and self._planes:
                share, plane, channel = self._worst(row)
                if share > detector.plausible_signal:
                    text = "What {kind} marked is {share:.1%} of the signal{where}."
                    where = self._named(plane, channel)
                    fields = {"kind": kind, "share": share, "plane": plane, "channel": channel}
                    notes.append(Note("much-signal-removed", text, _ADVICE, where=where, **fields))
        return notes

    def _worst(self, row: int) -> tuple[float, tuple[int, ...], int]:
        """Return the largest share that a detector took from any plane and channel, and those."""
        planes = sorted(self._planes)
        signal, removed = np.array([self._planes[plane][[0, row]] for plane in planes]).swapaxes(
            0, 1
        )
        shares = np.divide(removed, signal, out=np.zeros_like(signal), where=signal > 0)
        number, channel = np.unravel_index(np.argmax(shares), shares.shape)
        return float(shares[number, channel]), planes[number], int(channel)

    def _named(self, plane: tuple[int, ...], channel: int) -> str:
        names = [f"plane {', '.join(map(str, plane))}"] if len(self._planes) > 1 else []
        if self._planes[plane].shape[1] > 1:
            names.append(f"channel {channel}")
        return f" in {', '.join(names)}" if names else ""
