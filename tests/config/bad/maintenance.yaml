maintenance:
  - {start: 2026-03-01T01:00:00Z, end: 2026-03-01T01:00:00Z}
  - {connections: [], start: "23:00", end: 2026-03-02}
  - {connections: a, start: 2300, end: 2026-02-30T01:00:00Z}
  - {connections: a, days: [sat, son], start: 11pm, end: "25:00"}
  - {connections: a, days: [], start: 2026-03-01T01:00:00Z, end: "02:00"}
