"""Reading events from messages and files."""
