"""Salvaging JPEG 2000 codestreams (ITU-T T.800, Part 1). `formats.jp2` and DICOM are the ways in.

- structure: `container`, `markers`, `codestream`, `geometry`, `progression`, with `budget`
- step sizes: `quantisation`
- packets: `tile_data`, `tier2`, `packets`; after damage `checks` and `resync`
- code-blocks: `contexts`, `tier1`, `blocks`, with `inlining`; `tile` yields the intervals
- pixels: `inverse_wavelet`, `channels`; `footprint` draws the damage map
- the whole: `file`; `high_throughput` hands HTJ2K to OpenJPEG
- for the repair: `remains`, with `excerpts`; `series` for a file with a codestream for each frame
"""
