"""The dock widgets, and their steps."""
