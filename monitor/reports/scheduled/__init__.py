"""Scheduled reports: which are due, and their files. `daemon/scheduled_reports.py` sends them."""
