"""Time tagbayes beside plain PyMC, Stan and TMB. docs/speed.md has the method and the figures.

    TAGBAYES_DATA=... python tests/benchmarks/speed/run.py OUT [--limit SECONDS] [--only PATTERN]

Each measurement is kept in OUT, so a stopped run resumes; `--again` takes some of them afresh.
Nothing else should be running.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import peers
from tables import print_tables
from workloads import SIZES, arrays_of, tags_of

HERE = Path(__file__).parent
TUNE, DRAWS = 400, 1000


def run(command, limit=None, caches=None):
    """Return a process's output, seconds and peak memory (GB); or nothing if it took too long."""
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if caches:
        env |= {"NUMBA_CACHE_DIR": str(caches), "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    with tempfile.TemporaryFile("w+") as output:
        began, process = time.time(), subprocess.Popen(map(str, command), stdout=output, env=env)
        # The kernel's own account of a child's peak would start from this process's size.
        status, peak = Path(f"/proc/{process.pid}/status"), 0
        while process.poll() is None:
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s+(\d+)", status.read_text()))])
            if limit and time.time() - began > limit:
                process.kill()
                return {}
            time.sleep(0.005 if time.time() - began < 1 else 0.05)
        if process.returncode:
            sys.exit(f"Failed: {command}")
        output.seek(0)
        found = {"began": began, "process": time.time() - began, "memory": peak / 2**20}
        return found | {"output": output.read()}


class Bench:
    def __init__(self, options):
        self.out, self.options = options.out.resolve(), options
        self.out.mkdir(parents=True, exist_ok=True)
        self.path = self.out / "results.json"
        kept = json.loads(self.path.read_text()) if self.path.exists() else {}
        self.results = {k: v for k, v in kept.items() if not re.search(options.again, k)}

    def measure(self, name, work, *arguments, **more):
        if name not in self.results and re.search(self.options.only, name):
            self.results[name] = work(*arguments, **more)
            self.path.write_text(json.dumps(self.results))
            print(name, {k: v for k, v in self.results[name].items() if k != "output"}, flush=True)

    def python(self, *arguments, limit=None, cold=False, caches="tagbayes"):
        caches = self.out / f"caches-{caches}"
        if cold:
            shutil.rmtree(caches, ignore_errors=True)
        found = run([sys.executable, HERE / "one_run.py", *arguments], limit, caches)
        return found and found | json.loads(found["output"])

    def ours(self, case, name):
        def one(task, **more):
            return self.python("tagbayes", task, self.out, *case, **more)

        real, default = case[0] == "skipjack", case[2] == "event"
        if real and default:
            self.measure(f"{name} tagbayes cold", one, "process", cold=True, caches="cold")
        self.measure(f"{name} tagbayes gradient", one, "gradient")
        if real or (default and case[0] != "events"):
            self.measure(f"{name} tagbayes process", one, "process")
        if real:
            self.measure(f"{name} tagbayes nuts", one, "nuts")
            self.measure(f"{name} tagbayes mle", one, "mle")

    def theirs(self, case, name, data):
        out, limit, real = self.out, self.options.limit, case[0] == "skipjack"
        np.savez(out / "data.npz", **data)
        for_stan, for_tmb = (peers.write_dump(data, out / f"data-{k}.R", k) for k in (1, 0))

        def pymc(task, **more):
            return self.python("pymc", task, out / "data.npz", TUNE, DRAWS, caches="pymc", **more)

        tmb = ["Rscript", HERE / "tmb.R", out / "tags_tmb", for_tmb, "fit" if real else "gradient"]
        self.measure(f"{name} tmb", run, tmb, limit)
        self.measure(f"{name} stan gradient", run, [out / "stan", for_stan, "gradient"], limit)
        self.measure(f"{name} pymc cold", pymc, "gradient", cold=real and case[2] == "event")
        if real:
            for metric in ("dense", "diag"):
                given = out, for_stan, metric, TUNE, DRAWS, limit, run
                self.measure(f"{name} stan {metric}", peers.sample_stan, *given)
            for metric in ("low_rank", "diag"):
                self.measure(f"{name} pymc {metric}", pymc, metric, limit=limit + 30)

    def everything(self):
        def quickest(*arguments):
            return min((run([sys.executable, *arguments]) for _ in range(7)), key=by_time)

        def by_time(found):
            return found["process"]

        self.measure("help", quickest, "-m", "tagbayes", "--help")
        self.measure("pandas", quickest, "-c", "import pandas")
        self.measure("build stan", peers.build_stan, self.out)
        self.measure("build tmb", peers.build_tmb, self.out)
        for workload in self.options.workloads:
            tags = tags_of(workload, self.out)
            for model in product(("attrition", "brownie"), ("event", "multinomial")):
                case, name = (workload, *model), " ".join((workload, *model))
                self.ours(case, name)
                if workload in ("skipjack", "paper"):
                    self.theirs(case, name, arrays_of(tags, *case))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--limit", type=float, default=600, help="seconds for each peer's fit")
    parser.add_argument("--workloads", nargs="+", default=["skipjack", *SIZES])
    parser.add_argument("--only", default="", metavar="PATTERN")
    parser.add_argument("--again", default="^$", metavar="PATTERN")
    bench = Bench(parser.parse_args())
    bench.everything()
    print_tables(bench.results)
