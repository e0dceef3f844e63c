# Every kind of probe. `availmon run --config probes.yaml` runs them inside the monitor, and
# `availmon probe --config probes.yaml` runs them alone. docs/probes.md explains each key.
# The addresses are reserved for documentation. Replace them with your own.

probes:
  # One ping per second. The connection is named after the host.
  - ping: 192.0.2.1

  # A metered line: one ping every 30 s, with time for a slow reply.
  - {connection: backup-lte, ping: lte.example.net, family: ipv4, interval: 30s, timeout: 5s}

  # Evaluated by packet loss: unavailable in each 10 s window with over 10% loss.
  - {connection: voice-vlan, ping: "2001:db8::1", rate: 10}

  # Loss by direction, against `availmon reflect` or a router's TWAMP Light reflector.
  - {connection: madrid-lisbon, stamp: 198.51.100.1}

  # One target over two uplinks. The second probe sends full-size packets in the voice class.
  - {connection: dc-fibre, ping: 203.0.113.1, interface: eth1}
  - {connection: dc-dsl, ping: 203.0.113.1, interface: ppp0, dscp: ef, size: 1464, dont_fragment: true}

  # A host that does not answer pings: one TCP connection every 5 s.
  - {connection: partner, tcp: "portal.example.net:443", interval: 5s}

  # A port's ifOperStatus, by SNMP v2c.
  - connection: uplink
    snmp: {host: 192.0.2.10, community_env: SNMP_COMMUNITY, interface: ge-0/0/1}

  # A Frame Relay circuit's state, by SNMP v3.
  - connection: pvc-17
    snmp: &madrid
      host: 192.0.2.20
      username: availmon
      auth: sha256
      auth_key_file: /etc/availmon/snmp-auth
      privacy_key_file: /etc/availmon/snmp-privacy
      interface: 2
      dlci: 17

  # The same circuit's frame loss: the frames that Madrid sent, and those that Lisbon received.
  - connection: pvc-17
    direction: forward
    counters:
      sent: *madrid
      received: {<<: *madrid, host: 198.51.100.20, dlci: 71}

# Only for `availmon probe`.
probe:
  url: mqtt://broker.example.net
  topic: availmon/events/madrid
  spool: /var/lib/availmon-probe
  spool_size: 256MB
