"""Read events from recorded files. The entry point is `reading.read_files`."""
