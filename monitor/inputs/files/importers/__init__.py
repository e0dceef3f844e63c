"""One importer for each file format that `availmon analyze` reads."""
