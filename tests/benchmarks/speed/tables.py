"""The speed benchmark's results as tables. A peer is compared only if its answer agrees."""

import numpy as np
import pandas as pd

MODELS = [f"{k} {each}" for k in ("attrition", "brownie") for each in ("event", "multinomial")]


def gap(ours, theirs):
    """Return the largest gap in mean log M, in Monte Carlo errors."""
    errors = np.hypot(ours["error"], theirs["error"])
    return float(np.abs(np.subtract(ours["log_M"], theirs["log_M"]) / errors).max())


def sampling(results, model):
    name = f"skipjack {model}"
    ours, warm = (results.get(f"{name} tagbayes {task}") for task in ("nuts", "process"))
    if not (ours and warm):
        return
    cold = results.get(f"{name} tagbayes cold", {}).get("process")
    row = {"model": model, "by": "tagbayes", "ESS": ours["ess"], "s": ours["seconds"]}
    yield row | {"warm": warm["process"], "cold": cold, "GB": warm["memory"]}
    for peer in ("stan dense", "stan diag", "pymc low_rank", "pymc diag"):
        row, found = {"model": model, "by": peer}, results.get(f"{name} {peer}")
        if not found:
            yield row | {"note": "not run" if found is None else "over the limit"}
        elif gap(ours, found) > 4:
            yield row | {"gap": gap(ours, found), "ESS": found["ess"], "note": "DISAGREES"}
        else:
            # Half of the time is taken for warm-up, and the rest is cut to what ESS 400 needs.
            fit = found["seconds"] * (1 + 400 / found["ess"]) / 2
            start, built = 0, results["build stan"]["seconds"]
            if "pymc" in peer:
                runs = (v for k, v in results.items() if k.startswith(f"{name} pymc") and v)
                start, *_, built = sorted(each["ready"] - each["began"] for each in runs)
            row |= {"ESS": found["ess"], "s": found["seconds"], "gap": gap(ours, found)}
            row |= {"warm": start + fit, "cold": built + fit if cold else None}
            yield row | {"GB": found["memory"]}


def maximising(results, model):
    ours, theirs = (results.get(f"skipjack {model} {by}") for by in ("tagbayes mle", "tmb"))
    if ours and theirs:
        _, seconds, *M = map(float, theirs["output"].split())
        apart = np.abs(np.divide(M, ours["M"]) - 1).max()
        row = {
            "model": model,
            "tagbayes": ours["seconds"],
            "TMB": seconds,
            "M apart %": 100 * apart,
        }
        yield row | (
            {"ratio": seconds / ours["seconds"]} if apart < 0.01 else {"note": "DISAGREES"}
        )


def scaling(results, model):
    for workload in ("skipjack", "paper", "fish", "events"):
        name, row = f"{workload} {model}", {"model": model, "workload": workload}
        for by in ("tagbayes gradient", "pymc cold", "stan gradient", "tmb"):
            if found := results.get(f"{name} {by}"):
                seconds = found.get("gradient") or float(found["output"].split()[0])
                row[f"{by.split()[0]} ms"] = 1000 * seconds
        if whole := results.get(f"{name} tagbayes process"):
            row |= {"process s": whole["process"], "ESS": whole["ess"], "GB": whole["memory"]}
        yield row


def print_tables(results):
    for rows in (sampling, maximising, scaling):
        table = pd.DataFrame([row for model in MODELS for row in rows(results, model)])
        if "s" in table:
            table["ESS/s"] = table["ESS"] / table["s"]
        print("\n" + table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
    for name in ("help", "pandas", "build stan", "build tmb"):
        if found := results.get(name):
            print(f"{name}: {found.get('seconds', found.get('process')):.2f} s")
