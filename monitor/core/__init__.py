"""From events to figures. No I/O, no clock, and no import from the rest of the package."""
