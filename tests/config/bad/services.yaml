connections: {core-north: {}, core-south: {}, pair: {}}
services:
  pair: {any: [core-north, core-south]}
  path:
    all:
      - core-nrth
      - any: [core-south, elsewhere]
      - {al: [core-north]}
      - [core-north]
  both: {all: [core-north], any: [core-south]}
  bare:
  hollow: {any: []}
  ruled: {all: [core-north], forget: 5m}
