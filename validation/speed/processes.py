"""What is measured in a process of its own: start-up, and a large sweep."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import partial

import numpy as np

import fpopinion as fp
from validation.speed.timing import Target, duration, least_time

_SIDE = 100
_SWEEP = f"""
import json, time, numpy as np, fpopinion as fp
model = fp.load_scenario("paper")
fp.sweep(model, {{"sigma_p": [0.15]}})
grid = {{"sigma_p": np.linspace(0.1, 0.3, {_SIDE}), "d_out": np.linspace(0.6, 1.2, {_SIDE})}}
times = []
for _ in range(2):
    began = time.perf_counter()
    result = fp.sweep(model, grid)
    times.append(time.perf_counter() - began)
print(json.dumps([min(times), int((result.status != "ok").sum())]))
"""
# A child starts with its parent's peak memory as its own, so a small process stands between.
_WATCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def start_up() -> list[Target]:
    """The whole of `fpopinion steady paper` against the imports that it cannot do without."""
    script = shutil.which("fpopinion", path=sysconfig.get_path("scripts"))
    ours = [script] if script else [sys.executable, "-m", "fpopinion"]
    commands = (
        [*ours, "steady", "paper"],
        [sys.executable, "-c", "import scipy.linalg, scipy.special"],
    )
    with tempfile.TemporaryDirectory() as folder:
        # Both run from bytecode, as an installed package does, and with the user's own threads.
        dropped = ("PYTHONDONTWRITEBYTECODE", "OPENBLAS_NUM_THREADS")
        environment = {key: value for key, value in os.environ.items() if key not in dropped}
        environment["PYTHONPYCACHEPREFIX"] = folder
        run = partial(subprocess.run, env=environment, check=True, stdout=subprocess.DEVNULL)
        seconds, floor = (least_time(partial(run, command), repeats=8) for command in commands)
    evidence = f"{duration(seconds)} against {duration(floor)}"
    measure = "Time over that of importing `scipy.linalg` and `scipy.special`"
    return [Target("`fpopinion steady paper`", measure, seconds / floor, 2, evidence, at_most=True)]


def _single_solve() -> float:
    """The mean time of `steady_state` over points spread across the sweep's range."""
    model = fp.load_scenario("paper")

    def solve(sigma_p: float, d_out: float) -> None:
        fp.steady_state(model.with_parameters(sigma_p=sigma_p, d_out=d_out))

    times = [
        least_time(partial(solve, sigma_p, d_out), budget=0.03)
        for sigma_p in (0.125, 0.175, 0.225, 0.275)
        for d_out in (0.675, 0.825, 0.975, 1.125)
    ]
    return float(np.mean(times))


def sweep() -> list[Target]:
    """A two-parameter sweep of both parties, in one process."""
    command = [sys.executable, "-c", _WATCH, _SWEEP]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    (seconds, failed), peak = map(json.loads, lines)
    if failed:
        raise RuntimeError(f"{failed} of the sweep's solves failed, so its time means nothing.")
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    point, single = seconds / _SIDE**2, _single_solve()
    work = f"{_SIDE} × {_SIDE} sweep"
    evidence = f"{duration(point)} against {duration(single)}; {duration(seconds)} in all"
    return [
        Target(work, "A point's time over one solve's", point / single, 0.25, evidence, True),
        Target(work, "Peak memory, MB", megabytes, 500, "the whole process", at_most=True),
    ]
