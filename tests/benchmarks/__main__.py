"""Run the groups of benchmarks that are named, or all. Exit with 1 if a target is missed."""

import importlib
import os
import pkgutil
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

GROUPS = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name not in ("__main__", "measuring")
]


def main():
    chosen = sys.argv[1:] or GROUPS
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from {', '.join(GROUPS)}.")
    print(f"Python {platform.python_version()} on {os.cpu_count()} {platform.machine()} cores")
    missed = 0
    for group in chosen:
        print(f"\n{group}", flush=True)
        module = importlib.import_module(f"benchmarks.{group}")
        with threadpool_limits(1):
            for figure in module.measure():
                print(f"  {figure}", flush=True)
                missed += not figure.met
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
