"""Measure the CPU time and memory of a process, and compare results with their targets."""

import re
import sys
from pathlib import Path

import psutil

_missed: list[str] = []


def cpu_seconds(pid: int) -> float:
    used = psutil.Process(pid).cpu_times()
    return used.user + used.system


def peak_megabytes(pid: int) -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def show(what: str, value: float, unit: str = "", at_most: float | None = None) -> None:
    verdict = ""
    if at_most is not None:
        verdict = f"target {at_most:.4g}: {'met' if value <= at_most else 'MISSED'}"
        if value > at_most:
            _missed.append(what.strip())
    print(f"{what:<62}{value:>12,.{0 if value >= 1000 else 2}f} {unit:<7}{verdict}", flush=True)


def conclude() -> None:
    if _missed:
        sys.exit(f"missed: {'; '.join(_missed)}")
