"""Shared test helpers: real servers on loopback, and functions to run and wait for them."""
