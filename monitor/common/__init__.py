"""Small parts that several packages need, and that know nothing about availability."""
