"""Notifications: what to tell whom, and how it is sent."""
