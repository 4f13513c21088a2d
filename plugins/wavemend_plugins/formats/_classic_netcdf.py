"""The length that a classic NetCDF header promises, by the format's grammar.

The library trusts each count in the header, and reads zeros past the end of the file.
"""

import math
from pathlib import Path

from wavemend_plugins.formats._shared import cut_short, damaged

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def check_length(path: Path) -> None:
    """Refuse a classic file whose header or data would run past its end."""
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
        if not magic.startswith(b"CDF"):
            return
        width = 8 if magic[3] == 5 else 4

        def need(count: int) -> None:
            if file.tell() + count > size:
                raise cut_short(file.tell() + count, size)

        def number(length: int = width) -> int:
            need(length)
            return int.from_bytes(file.read(length))

        def skip(count: int) -> None:
            need(count)
            file.seek(count + -count % 4, 1)

        def entries(tagged: bool = True) -> range:
            skip(4 * tagged)
            need((count := number()) * width)
            return range(count)

        def item_size() -> int:
            if (kind := number(4)) not in _TYPE_SIZES:
                raise damaged(f"its header names the type {kind}")
            return _TYPE_SIZES[kind]

        def skip_attributes() -> None:
            for _ in entries():
                skip(number())
                skip(item_size() * number())

        records, lengths, fixed, per_record = number(), [], [], []
        for _ in entries():
            skip(number())
            lengths.append(number())
        skip_attributes()
        for _ in entries():
            skip(number())
            dims = [number() for _ in entries(tagged=False)]
            if max(dims, default=-1) >= len(lengths):
                raise damaged(f"its header names dimension {max(dims)} of {len(lengths)}")
            skip_attributes()
            count = item_size() * math.prod(lengths[dim] or 1 for dim in dims)
            skip(width)
            end = number(4 if magic[3] == 1 else 8) + count
            if dims and not lengths[dims[0]]:
                per_record.append((end, count))
            else:
                fixed.append(end)
    # Records are padded unless there is just one such variable. All ones means an open count.
    stride = sum(count + -count % 4 * (len(per_record) > 1) for _, count in per_record)
    if 0 < records < 256**width - 1:
        fixed += [end + (records - 1) * stride for end, _ in per_record]
    if max(fixed, default=0) > size:
        raise cut_short(max(fixed), size)
