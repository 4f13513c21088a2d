"""From what survives of a damaged file to an image, for every format that can salvage.

`opening` finds the format, and `run` takes its pieces. Coefficients are restored within their
intervals by `coefficients`, and pixels without data are filled by `holes`. Both use the common
tiles and solvers, through `solving`.
"""
