"""Decoding and repairing JPEG 2000 files (ITU-T T.800, Part 1).

`codec` turns bytes into an interval for each coefficient, and says what is damaged:

- structure: `container`, `markers`, `codestream`, `geometry`, `progression`, with `budget`
- step sizes: `quantisation`
- packets: `tile_data`, `tier2`, `packets`; after damage `checks` and `resync`
- code-blocks: `contexts`, `tier1`, `blocks`, with `inlining`; `tile` yields the intervals
- pixels: `inverse_wavelet`, `channels`; `footprint` draws the damage map
- the whole: `file`, `verdicts`; `high_throughput` hands HTJ2K to OpenJPEG

`restoration` turns intervals into an image: `excerpts`, `expectation`, `restorer`, `base_fill`,
`error_bars`, and `whole_image`, which runs them tile by tile. `carriers` serves the formats that
hold codestreams.
"""

from wavemend.jpeg2000.codec.verdicts import Damage, DamageCode, RepairResult
from wavemend.jpeg2000.restoration.whole_image import repair

__all__ = ["Damage", "DamageCode", "RepairResult", "repair"]
