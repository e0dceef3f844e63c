http:
  listen: "::1:9827"
