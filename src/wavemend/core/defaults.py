"""The one plugin that the framework knows by name. The command's help needs it, and no NumPy."""

#: The method that runs unless another is named.
DEFAULT_METHOD = "auto"
