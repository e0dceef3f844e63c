# availmon plan forecast config/examples/forecast.yaml --events config/examples/outages.csv
ports:                # past or planned, with straight lines between
  2024-01-01: 2400
  2025-01-01: 3000
  2026-01-01: 3840
growth: 15%           # a year, after the last of those
connections:          # the ones to fit, and how the ports are shared among them
  dslam-north: 1920
  dslam-south: 1440
  dslam-port: 480
objective: {availability: 99.85%}
