timezone: UTC
store
http: {}
