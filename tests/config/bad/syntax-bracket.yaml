metrics:
  windows: [24h, 30d
timezone: UTC
