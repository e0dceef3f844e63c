# availmon plan path config/examples/path.yaml
objective: {availability: 99%, outages_per_year: 20}   # or g827: {end_to_end: high}
path:
  name: Madrid to Dublin
  priority: standard            # the default for every element below
  series:
    - {name: access, element: npe, km: 40, count: 2}
    - name: core                # 1+1: one working route is enough
      parallel:
        - {name: core by Burgos, element: ipce, air_km: 320}
        - {name: core by Zaragoza, element: ipce, km: 640}
      switches:
        - {name: core switch, availability: 99.9995%, outages_per_year: 0.05, count: 2}
    - name: sea                 # 1:n: four working channels share one spare
      working: {name: sea channel, element: icpce, km: 1150, submarine: true}
      protection: {name: sea spare, element: icpce, km: 1400, submarine: true, priority: high}
      channels: 4
    # With --store or --events, a part can use the measured figures of a connection:
    # - {connection: dublin-tail}
