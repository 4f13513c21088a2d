"""From files and results to napari's layers, and back."""
