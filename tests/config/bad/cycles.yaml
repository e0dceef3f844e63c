services:
  a: {all: [b]}
  b: {any: [{all: [c]}]}
  c: {all: [a]}
  selfish: {any: [selfish]}
