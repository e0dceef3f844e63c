"""The routes for programs: events, reports, maintenance and health."""
