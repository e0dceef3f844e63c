"""The built-in mappings. Each has the keys of an entry under `sources`."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "online_offline": {
        "format": "plain",
        "event": {
            "type": "status",
            "connection": "{device}",
            "signal": "LWT",
            "up": {"field": "value", "values": {"online": "true", "offline": "false"}},
        },
    },
}
