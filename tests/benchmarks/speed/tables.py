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
    if not (ours := results.get(f"{name} tagbayes nuts")):
        return
    yield {"model": model, "by": "tagbayes", "ESS": ours["ess"], "s": ours["seconds"]}
    for peer in ("stan dense", "pymc low_rank"):
        row, found = {"model": model, "by": peer}, results.get(f"{name} {peer}")
        if not found:
            yield row | {"note": "not run" if found is None else "over the limit"}
        elif gap(ours, found) > 4:
            yield row | {"gap": gap(ours, found), "ESS": found["ess"], "note": "DISAGREES"}
        else:
            ratio = ours["ess"] / ours["seconds"] * found["seconds"] / found["ess"]
            row |= {"ESS": found["ess"], "s": found["seconds"], "ratio": ratio}
            yield row | {"gap": gap(ours, found)}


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
        for by in ("tagbayes gradient", "pymc gradient", "stan gradient", "tmb"):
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
    for name, found in results.items():
        if name.startswith(("help", "pandas", "build", "compare", "bigeye")):
            seconds = found.get("seconds", found.get("process"))
            print(f"{name}: {f'{seconds:.2f} s' if found else 'over the limit'}")
