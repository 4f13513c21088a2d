"""From a file's bytes to an interval for each coefficient, and the damage that was found."""
