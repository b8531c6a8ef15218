"""Wall time and peak memory of a whole process."""

import json
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process does the launching.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
seconds = time.perf_counter() - started
if done.returncode:
    sys.exit(done.stderr)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, done.stdout]))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def measure(*command: object) -> Run:
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    return Run(*json.loads(subprocess.run(launch, stdout=subprocess.PIPE, check=True).stdout))


def typical(runs: list[Run]) -> Run:
    """The median time, and the highest peak."""
    seconds = statistics.median(run.seconds for run in runs)
    return Run(seconds, max(run.megabytes for run in runs), runs[-1].output)


def clusterinf_run(spec: Path) -> list[object]:
    command = Path(sys.executable).with_name("clusterinf")
    return [command, "run", spec, "--out", spec.with_suffix(".results")]
