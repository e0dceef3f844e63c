"""Events from the files that people have. `reading.read_files` is the way in."""
