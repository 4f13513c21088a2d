"""Named arrays with attributes, as NetCDF, HDF5 and Zarr have them (CF conventions).

`Variable` says what one array's attributes mean. Here `roles` says what the arrays of a file are
to each other, `reading` makes an image of one, and `writing` stores images.
"""
