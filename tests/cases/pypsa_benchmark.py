"""`benders` against PyPSA's `optimize()` with HiGHS, each as a whole command on the same file.

`make benchmark-pypsa NETWORK=FILE` prints the table of docs/pypsa.md.
"""

import argparse
import contextlib
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

OPTIMIZE = """
import json, sys, pypsa
pypsa.options.general.allow_network_requests = False
n = pypsa.Network("network.nc")
status = n.optimize(solver_name="highs", solver_options={"solver": sys.argv[1]}, log_to_console=False)[1]
json.dump({"status": status, "objective": n.objective}, open(f"{sys.argv[1]}.json", "w"))
"""
VARIED = {"costs": ("generators", "marginal_cost", 0.6, 1.4), "loads": ("loads", "p_set", 0.9, 1.1)}
VARIED["weather"] = ("generators", "p_max_pu", 0.8, 1.0)


def write_network(source, target, count, varied):
    """Equally likely scenarios, in which each component's costs, load or weather has a uniform factor."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    n, random = pypsa.Network(source), np.random.default_rng(0)
    if n.has_scenarios:
        n = n.get_scenario(n.scenarios[0])
    n.set_scenarios([f"s{k}" for k in range(count)])
    for what in varied:
        kind, attribute, low, high = VARIED[what]
        static, dynamic = n.c[kind].static, n.c[kind].dynamic
        dynamic[attribute] = dynamic[attribute] * random.uniform(low, high, dynamic[attribute].shape[1])
        if what != "weather":
            static[attribute] *= random.uniform(low, high, len(static))
    n.export_to_netcdf(target)


def measure(words, folder, limit_s):
    """Seconds, CPU seconds, and the most memory that all its processes held together, in MB."""
    with (folder / "log.txt").open("a") as log:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *words], cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(True)]))
            if time.perf_counter() - start > limit_s:
                process.terminate()
            time.sleep(0.1)
    used = ended[2]
    return time.perf_counter() - start, used.ru_utime + used.ru_stime, max(peak, 1024 * used.ru_maxrss) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path)
    parser.add_argument("--scenarios", type=int, default=50)
    parser.add_argument("--vary", nargs="+", choices=VARIED, default=["costs"])
    parser.add_argument("--highs", nargs="*", default=["choose", "ipm"], help="values of its option `solver`")
    parser.add_argument("--limit-s", type=float, default=1800, help="for each command")
    parser.add_argument("--write", type=Path, help="only write the network with its scenarios to this file")
    arguments = parser.parse_args()
    if arguments.write:
        return write_network(arguments.network, arguments.write, arguments.scenarios, arguments.vary)
    run = "-m stochbench run case=pypsa case.path=network.nc method=benders method.scenarios=all out=out"
    commands = {"benders": (run.split(), "out/records/*.json")}
    commands |= {f"optimize(), {s}": (["-c", OPTIMIZE, s], f"{s}.json") for s in arguments.highs}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, since a child's peak memory starts at that of its parent.
        subprocess.run(
            [sys.executable, __file__, *sys.argv[1:], "--write", folder / "network.nc"], check=True
        )
        print(
            "| Command | Status | Objective | Seconds | CPU seconds | Memory, MB |\n|---|---|---|---|---|---|"
        )
        for label, (words, pattern) in commands.items():
            seconds, cpu_s, megabytes = measure(words, folder, arguments.limit_s)
            answer = next((json.loads(path.read_text()) for path in folder.glob(pattern)), {})
            status, objective = answer.get("status", "not finished"), answer.get("objective") or np.nan
            used = f"{seconds:.1f} | {cpu_s:.1f} | {megabytes:.0f}"
            print(f"| {label} | {status} | {objective:.7g} | {used} |", flush=True)


if __name__ == "__main__":
    main()
