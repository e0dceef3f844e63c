"""The calculations and the output of `availmon plan`."""
