"""The calls into the library, made on another thread and without the viewer."""
