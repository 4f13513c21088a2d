"""From intervals to an image."""
