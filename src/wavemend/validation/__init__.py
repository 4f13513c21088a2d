"""Judging any method on known samples that are held out: its error, its bars, and stacking."""
