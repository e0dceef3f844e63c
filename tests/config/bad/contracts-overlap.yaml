contracts:
  old:
    connections: ["acme-*"]
    until: 2026-01-01
    charge: &charge {amount: 1200, currency: EUR}
  new:
    connections: ["acme-*", acme-1]
    from: 2026-01-01
    charge: *charge
  single:
    connections: [acme-7]
    from: 2026-06-01
    charge: *charge
  backup:
    connections: ["*-backup"]
    until: 2025-06-01
    charge: *charge
