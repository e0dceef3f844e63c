"""The SQLite store: a journal of received messages, and checkpoints of the resulting state."""
