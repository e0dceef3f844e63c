"""The SQLite store: a journal of accepted input, and checkpoints of what it came to."""
