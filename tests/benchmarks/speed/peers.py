"""Building and running the Stan and TMB programs."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from one_run import summary

HERE = Path(__file__).parent


def build_stan(out):
    """Compile with the Stan that PyStan ships, optimised as far as CmdStan's guide suggests."""
    home = out / "httpstan"
    if not home.exists():
        install = ["pip", "install", "--quiet", "--no-deps", "--target", out, "httpstan>=4.13"]
        subprocess.run([sys.executable, "-m", *install], check=True)
    began = time.time()
    subprocess.run([home / "stanc", "--O1", f"--o={out}/tags.hpp", HERE / "tags.stan"], check=True)
    flags = "-std=c++17 -O3 -march=native -w -D_REENTRANT -DBOOST_DISABLE_ASSERTS -DNDEBUG"
    flags += " -DSTAN_NO_RANGE_CHECKS"
    places = [f"-I{out}", f"-I{home}/include", f"-L{home}/lib", f"-Wl,-rpath,{home}/lib"]
    files = [HERE / "stan_main.cpp", "-o", out / "stan", "-ltbb"]
    subprocess.run(["g++", *flags.split(), *places, *files], check=True)
    return {"seconds": time.time() - began}


def build_tmb(out):
    shutil.copy(HERE / "tags_tmb.cpp", out)
    began, flags = time.time(), "-O3 -march=native -w"
    command = f'TMB::compile("tags_tmb.cpp", "{flags}", FALSE, FALSE, framework = "TMBad")'
    subprocess.run(["Rscript", "-e", command], cwd=out, check=True, stdout=subprocess.DEVNULL)
    return {"seconds": time.time() - began}


def write_dump(data, path, first_index):
    """Write R's dump format, which both read."""
    sized = ("event", "cohort_event", "early", "seen", "lengths", "offsets", "times", "owner")
    more = {f"n_{name}": len(data[name]) for name in sized}
    rows = len(data["cohort_event" if data["by_event"] else "event"])
    more["seen_cell"] = data["seen_row"] + rows * data["seen_column"]
    more["some"] = np.flatnonzero(data["totals"].T)
    more |= {"n_some": len(more["some"]), "n_later": data["totals"].shape[1]}
    more["n_calendar"], lines = len(data.get("calendar", ())), []
    unused = {"start": (0, more["n_lengths"]), "stratum": (0, more["n_later"])}
    unused |= dict.fromkeys(["path", "shares", "stratum_time"], 0)
    empty = {name: np.zeros(shape, int) for name, shape in unused.items()}
    for name, value in (empty | data | more).items():
        value = np.asarray(value)
        value = value + first_index * (value.ndim > 0 and value.dtype.kind == "i")
        text = ",".join(map(str, value.ravel(order="F").tolist()))
        text = f"c({text})" if value.ndim and text else text or "integer(0)"
        lines.append(
            f"{name} <- {f'structure({text}, .Dim = c{value.shape})' if value.ndim > 1 else text}"
        )
    path.write_text("\n".join(lines) + "\n")
    return path


def sample_stan(out, dump, metric, tune, draws, limit, run):
    """Run two chains at once, each by `run`."""

    def chain(k):
        command = [out / "stan", dump, metric, k, tune, draws, out / f"chain-{k}.csv"]
        return run(command, limit)

    with ThreadPoolExecutor(2) as pool:
        ran = list(pool.map(chain, (1, 2)))
    if not all(ran):
        return {}
    tables = [pd.read_csv(out / f"chain-{k}.csv", comment="#") for k in (1, 2)]

    def draws_of(pattern):
        return np.array([table.filter(regex=pattern) for table in tables])

    found = summary({"M": np.exp(draws_of("log_M")), "all": draws_of("[^_]$")})
    seconds, memory = max(r["process"] for r in ran), sum(r["memory"] for r in ran)
    return found | {"seconds": seconds, "memory": memory}
