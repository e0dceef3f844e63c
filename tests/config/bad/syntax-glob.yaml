maintenance:
  - connections: [*]
