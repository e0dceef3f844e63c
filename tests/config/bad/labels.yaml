connections:
  a:
    labels:
      data-centre: mad
      __name__: x
      window: x
      tags: [x, y]
  b:
    labels: {site: madrid, spain}
