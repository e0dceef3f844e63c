store: {path: !env DATA}
mqtt: {client_id: !!python/name:os.getcwd x}
