connections:
  east: {objective: {g827: {element: npe, km: 12000}}}
  west: {objective: {g827: {connection: east}}}
  north: {objective: {g827: {element: npe, km: 5, priority: pre-emptible}}}
  south: {cost: {per_hour: -3, switched: {erlangs: 5}}}
groups:
  short: {shares: {east: 50%, west: 30%}}
  misspelt: {calls: [eats]}
  unloaded: {circuits: {east: 30}}
  both: {shares: east, calls: east}
  unitless: {shares: [east, west], objective: {total: 0.4}}
  east: {shares: [west, west]}
