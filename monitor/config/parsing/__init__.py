"""Reading YAML and single values, and describing what is wrong with them."""
