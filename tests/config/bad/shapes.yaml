store: ./data
metrics: {windows: {day: 24h}}
connections:
  - pvc-17
maintenance:
  connections: [a]
