"""The data that a report is built from, loaded from files or from stores."""
