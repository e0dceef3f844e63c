"""The daemon: it receives, stores, acknowledges and applies events, and does housekeeping."""
