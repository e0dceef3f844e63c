# availmon plan forecast config/examples/forecast.yaml --events config/examples/outages.csv
ports:                # the number of ports by date, past or planned; linear between dates
  2024-01-01: 2400
  2025-01-01: 3000
  2026-01-01: 3840
growth: 15%           # per year, after the last date
connections:          # the connections to fit, and the number of ports of each
  dslam-north: 1920
  dslam-south: 1440
  dslam-port: 480
objective: {availability: 99.85%}
