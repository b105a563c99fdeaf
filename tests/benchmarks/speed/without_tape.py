"""Time whole commands with the tape, and with PyTensor's own compiler in its place.

    TAGBAYES_DATA=... python tests/benchmarks/speed/without_tape.py OUT [COMMAND ...]

Each command is run cold, with empty caches, and then warm; the two forms take turns. The fit is
then run with another formula for M, in the same caches. CPU seconds count the worker processes too.
`stock_tracing.py` says how PyTensor is used.
"""

import compileall
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
COMMANDS = {
    "fit": "fit simulated-study/analysis.toml --variant shared",
    "compare": "compare skipjack.toml",
    "sensitivity": "sensitivity simulated-study/analysis.toml --variant shared --workers 1",
}
RUNS = [(name, state) for name in COMMANDS for state in ("cold", "warm")]
RUNS.insert(2, ("fit", "edited"))


def install(out, form):
    """Copy the package, so that both forms are run alike."""
    package = shutil.copytree(ROOT / "tagbayes", out / form / "tagbayes", dirs_exist_ok=True)
    shutil.copytree(ROOT / "priors", package / "prior_sets", dirs_exist_ok=True)
    if form == "stock":
        shutil.copy(HERE / "stock_tracing.py", package / "inference/compiler/tracing.py")
    compileall.compile_dir(package, quiet=1)


def cpu_seconds():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def timed(out, name, form, state):
    caches, results = out / f"caches-{name}-{form}", out / f"results-{name}-{form}"
    shutil.rmtree(results, ignore_errors=True)
    if state == "cold":
        shutil.rmtree(caches, ignore_errors=True)
    env = os.environ | {"PYTHONPATH": str(out / form), "NUMBA_CACHE_DIR": str(caches)}
    env |= {"PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    line = COMMANDS[name].replace("shared", "varying") if state == "edited" else COMMANDS[name]
    words = [*line.split(), "--out", results, "--seed", "1"]
    began, used = time.monotonic(), cpu_seconds()
    with (out / f"{name}-{form}-{state}.log").open("w") as log:
        command = [sys.executable, "-P", "-m", "tagbayes", *words]
        subprocess.run(command, cwd=out, env=env, stdout=log, stderr=log, check=True)
    return {"wall": round(time.monotonic() - began, 1), "cpu": round(cpu_seconds() - used, 1)}


def main(out, *names):
    out = Path(out).resolve()
    shutil.copytree(ROOT / "examples", out, dirs_exist_ok=True)
    shutil.copy(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag", out)
    for form in ("tape", "stock"):
        install(out, form)
    for name, state in (run for run in RUNS if run[0] in (names or COMMANDS)):
        found = {form: timed(out, name, form, state) for form in ("tape", "stock")}
        ratios = {key: round(found["stock"][key] / found["tape"][key], 2) for key in found["tape"]}
        print(name, state, json.dumps(found | {"ratio": ratios}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
