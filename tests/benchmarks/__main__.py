"""`python -m tests.benchmarks [NAME...]`: run the benchmarks, each in a process of its own."""

import os
import platform
import subprocess
import sys

NAMES = ("ingest", "fleet", "storage", "idle", "month_report", "long_files", "probes")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
failed = False
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    failed |= subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"]).returncode != 0
sys.exit(failed)
