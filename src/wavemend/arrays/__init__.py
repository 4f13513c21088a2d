"""Arrays that may not fit in memory: boxes, grids of them, and reading box by box."""
