timezone: UTC
store: {}
