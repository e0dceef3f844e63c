"""Writing a report as a table, JSON, CSV, HTML or DataFrames."""
