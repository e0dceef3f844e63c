store: {path: "C:\data"}
