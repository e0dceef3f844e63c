"""Reports: from stores or files to tables, and their renderings."""
