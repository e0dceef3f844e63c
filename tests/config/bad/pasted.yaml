maintenance:
  - {connections: [“pvc-*”], days: [sat], start: "01:00", end: "02:00"}
  - connections: a, b
    days: sat
    start: 01:00
    end: 02:00
