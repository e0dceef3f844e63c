"""The file that keeps, over a restart, which interface each configured ifIndex stands for."""

import re
from pathlib import Path
from typing import NamedTuple

from monitor.probes.saved_values import SavedValues

FILE_NAME = "interfaces.json"
_VALUE = re.compile(r"([0-9]{1,10}) (ifName|ifDescr) (.+)", re.DOTALL)


class Interface(NamedTuple):
    if_index: int
    # The object that the name was read from: ifName or ifDescr.
    named_by: str
    name: str


class LastInterfaces(SavedValues):
    def __init__(self, directory: Path | None = None) -> None:
        path = directory / FILE_NAME if directory else None
        super().__init__(path, "an ifIndex that changes while the probe is stopped is not noticed")

    def get(self, key: str) -> Interface | None:
        match = _VALUE.fullmatch(self._get(key) or "")
        return Interface(int(match[1]), match[2], match[3]) if match else None

    def put(self, key: str, interface: Interface) -> None:
        self._put(key, " ".join(map(str, interface)))
