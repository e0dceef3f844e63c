timezon: UTC
http: {port: 80}
defaults:
  window: 30
  frames.flr: 5%
  ses: {treshold: 0.3}
  calls: {setup:0.5}
connections:
  pvc 17.a:
    objective: {availabilty: 99%}
