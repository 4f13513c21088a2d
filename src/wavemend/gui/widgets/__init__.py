"""Controls that know nothing of the viewer."""
