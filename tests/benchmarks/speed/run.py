"""Time tagbayes beside plain PyMC, Stan and TMB. docs/speed.md has the method and the figures.

    TAGBAYES_DATA=... python tests/benchmarks/speed/run.py OUT [--limit SECONDS] [--only PATTERN]

Each measurement is kept in OUT, so a stopped run resumes; `--again` takes some of them afresh.
`--short` keeps to the real skipjack under the event likelihood, and leaves out Stan. `--against`
names a checkout of another version, whose whole comparison and bigeye fits are timed too.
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


def run(command, limit=None, caches=None, source=None):
    """Return a process's output, seconds and peak memory (GB); or nothing if it took too long."""
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env |= {"PYTHONPATH": str(source or HERE.parents[2])}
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

    def python(self, *arguments, limit=None, cold=False, caches="tagbayes", source=None):
        command = [sys.executable, HERE / "one_run.py", *arguments]
        found = run(command, limit, self.caches(caches, cold), source)
        return found and found | json.loads(found["output"])

    def caches(self, name, cold):
        if cold:
            shutil.rmtree(self.out / f"caches-{name}", ignore_errors=True)
        return self.out / f"caches-{name}"

    def whole(self, sources):
        """Time the command that compares, with its report, and then the bigeye's fits.

        The versions take turns, so that a busy spell on the host does not fall on one alone.
        """
        folder = self.out / "compare"
        folder.mkdir(exist_ok=True)
        shutil.copy(HERE.parents[2] / "examples/skipjack.toml", folder)
        shutil.copy(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag", folder)

        def compare(name, cold):
            shutil.rmtree(folder / "out", ignore_errors=True)
            words = ["compare", folder / "skipjack.toml", "--out", folder / "out", "--seed", 1]
            command = [sys.executable, "-P", "-m", "tagbayes", *words]
            return run(command, None, self.caches(name, cold), sources[name])

        for turn, name in product(["cold", "warm", "warm again"][: 1 + len(sources)], sources):
            self.measure(f"compare {name} {turn}", compare, name, turn == "cold")
        for form, name in product(["default", "dated"][: len(sources)], sources):
            given = {"caches": name, "source": sources[name], "limit": self.options.limit}
            self.measure(f"bigeye {name} {form}", self.python, "bigeye", form, **given)

    def ours(self, case, name):
        def one(task, **more):
            return self.python("tagbayes", task, self.out, *case, **more)

        real, default = case[0] == "skipjack", case[2] == "event"
        self.measure(f"{name} tagbayes gradient", one, "gradient")
        if default and case[1] == "attrition" and case[0] != "events":
            self.measure(f"{name} tagbayes process", one, "process")
        if real and default:
            self.measure(f"{name} tagbayes nuts", one, "nuts")
        if real:
            self.measure(f"{name} tagbayes mle", one, "mle")

    def theirs(self, case, name, data):
        out, limit, short = self.out, self.options.limit, self.options.short
        np.savez(out / "data.npz", **data)
        for_stan, for_tmb = (peers.write_dump(data, out / f"data-{k}.R", k) for k in (1, 0))

        def pymc(task, **more):
            return self.python("pymc", task, out / "data.npz", TUNE, DRAWS, caches="pymc", **more)

        tmb = ["Rscript", HERE / "tmb.R", out / "tags_tmb", for_tmb, "fit"]
        self.measure(f"{name} tmb", run, tmb, limit)
        if not short:
            self.measure(f"{name} stan gradient", run, [out / "stan", for_stan, "gradient"], limit)
        if case[2] == "event":
            self.measure(f"{name} pymc gradient", pymc, "gradient")
            self.measure(f"{name} pymc low_rank", pymc, "low_rank", limit=limit)
        if case[1:] == ("attrition", "event") and not short:
            given = out, for_stan, "dense", TUNE, DRAWS, limit, run
            self.measure(f"{name} stan dense", peers.sample_stan, *given)

    def everything(self):
        def quickest(*arguments):
            return min((run([sys.executable, *arguments]) for _ in range(7)), key=by_time)

        def by_time(found):
            return found["process"]

        self.measure("help", quickest, "-m", "tagbayes", "--help")
        self.measure("pandas", quickest, "-c", "import pandas")
        short = self.options.short
        if not short:
            self.measure("build stan", peers.build_stan, self.out)
        self.measure("build tmb", peers.build_tmb, self.out)
        other = self.options.against
        self.whole({"tagbayes": None} | ({"other": other.resolve()} if other else {}))
        for workload in ["skipjack"] if short else self.options.workloads:
            tags = tags_of(workload, self.out)
            likelihoods = ["event", *["multinomial"] * (workload == "skipjack" and not short)]
            for model in product(("attrition", "brownie"), likelihoods):
                case, name = (workload, *model), " ".join((workload, *model))
                self.ours(case, name)
                if workload == "skipjack":
                    self.theirs(case, name, arrays_of(tags, *case))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--limit", type=float, default=600, help="seconds for each slow fit")
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--workloads", nargs="+", default=["skipjack", *SIZES])
    parser.add_argument("--only", default="", metavar="PATTERN")
    parser.add_argument("--again", default="^$", metavar="PATTERN")
    bench = Bench(parser.parse_args())
    bench.everything()
    print_tables(bench.results)
