"""Decoding and repairing JPEG 2000 files (ITU-T T.800, Part 1).

The modules in the order in which bytes pass through them:

- structure: `boxes`, `markers`, `codestream`, `geometry`, `progression`, with `limits`
- packets: `tile_data`, `tier2`, `packets`; after damage `checks` and `resume`
- code-blocks: `contexts`, `tier1`, `blocks`, with `jit`; `tile` yields the intervals
- restoring: `windows`, `expectation`, `restore`
- pixels: `synthesis`, `channels`, `fill`; `footprint` draws the damage map
- the whole: `file`, `repairing`, `report`
"""

from wavemend.jpeg2000.codec.damage import Damage, DamageCode, RepairResult
from wavemend.jpeg2000.restoration.repairing import repair

__all__ = ["Damage", "DamageCode", "RepairResult", "repair"]
