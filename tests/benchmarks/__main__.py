"""`python -m tests.benchmarks [NAME...]`: run the benchmarks, each in a process of its own."""

import os
import platform
import subprocess
import sys

import psutil

NAMES = (
    "ingest",
    "broker",
    "fleet",
    "storage",
    "quality",
    "idle",
    "month_report",
    "accounting",
    "long_files",
    "probes",
    "remote_write",
    "prometheus_history",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
failed = False
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    before = psutil.cpu_times()
    failed |= subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"]).returncode != 0
    after = psutil.cpu_times()
    stolen, used = after.steal - before.steal, sum(after[:3]) - sum(before[:3])
    print(f"the hypervisor withheld {stolen / (stolen + used):.0%} of the CPU time asked for")
sys.exit(failed)
