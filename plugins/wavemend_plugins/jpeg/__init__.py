"""Salvaging JPEG files (ITU-T T.81), and their block transform. `formats.jpeg` is the way in.

- bytes to bits: `segments`, `entropy`, `kernels`; `intervals` places the restart markers
- sequential and DC scans: `sweep` fills a `grid` through `reading`, and `alarms` finds the bad
  places that no code shows. `mending` deals with each, by `joining` and `flipping`, on the evidence
  of `borders`
- progressive AC scans: `bands`
- the whole: `coefficients`, which `writing` turns into a sound file
- for the repair: `remains`, with `bounds`, `previews` and `samples`
"""

from wavemend.plugin import hookimpl
from wavemend_plugins.jpeg.transform import BlockDct


@hookimpl
def wavemend_transforms() -> list[type]:
    return [BlockDct]
