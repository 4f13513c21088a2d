"""What the commands do to files and folders, for any program to call."""
