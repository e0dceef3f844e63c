"""The running monitor: input in, group commit, acknowledgement, and upkeep."""
