"""The figures of docs/performance.md, one benchmark after the other. It takes half an hour, on a quiet machine."""

import subprocess
import sys

for name in ("lateness", "missed_cycles", "pid_loops", "cycle", "simulation", "start_up", "memory"):
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
