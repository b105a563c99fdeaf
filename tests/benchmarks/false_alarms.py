"""How often the checks and other warnings speak, when the model is right and when it is not.

    TAGBAYES_DATA=... python tests/benchmarks/false_alarms.py OUT [CASE ...]

Every fit is of the plain model, by Laplace. Finished fits are kept in OUT, so the study resumes.
The checks were chosen on seeds from 1000, and these are from 0.
"""

import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import skipjack_design as skipjack
from default_models import plain
from independent.fish_by_fish import by_class, follow_fish, release_fish

import tagbayes as tb
from tagbayes.inference.options import FitOptions
from tagbayes.studies.workers import Failure, Task

PROMPT = {"mixing_fade": False, "mixing_selectivity": False}


def real(_):
    priors = {"library": "wcpo-skipjack", "reporting": {"mean": 0.58, "sd": 0.05}}
    return tb.Attrition(skipjack.real_tags(), size_classes=skipjack.EDGES, priors=priors)


def own(seed):
    """The model's own simulator, on the real skipjack releases."""
    truth = {"M": skipjack.M, "F": skipjack.F["real"], "composition_sd": 0.1}
    truth |= {"overdispersion": 1.0, "event_sd": 0.4, "event_period_sd": 0.5}
    truth |= {"mixing_excess": 1.0, "mixing_time": 0.25, "mixing_excess_sd": 0.7}
    return real(seed).replace(data=real(seed).simulate(truth, seed=seed))


def fish(seed, excess=0):
    """72,000 fish followed day by day. Each event has its own level of F."""
    rng, first_years = np.random.default_rng([excess, seed]), (2000, 2005, 2010, 2015)
    programmes = dict(zip("ABCD", first_years, strict=True))
    released = release_fish(programmes, 12, 1500, np.arange(32, 68, 4), rng)
    start = released["release_date"].to_numpy("datetime64[D]")
    luck = np.repeat(rng.gamma(1 / 0.09, 0.09, 48), 1500)
    mixed = by_class([0.2, 0.4, 0.4, 0.3, 0.2], skipjack.EDGES)

    def F(state):
        days = (state["date"] - start[state["row"]]).astype(float)
        return {"": mixed(state) * luck[state["row"]] * (1 + excess * np.exp(-days / 91))}

    M, growth = by_class([3, 1.6, 1, 1.2, 1.4], skipjack.EDGES), {"Linf": 80.3, "K": 0.848}
    table = follow_fish(released, rng, M=M, F=F, reporting=0.58, Linf_sd=3.4, years=4.05, **growth)
    tags = tb.read_tags(table.drop(columns="fleet").assign(simulated=1), study_end=2023)
    return skipjack.shared_model(tags, tagging_mortality=0)


def fading(seed):
    return fish(seed, excess=5)


# The maker of each case's model, any change to it, and the number of data sets.
CASES = {
    "own": (own, {}, 20),
    "fish": (fish, {}, 15),
    "fading": (fading, {}, 15),
    "fading-ignored": (fading, PROMPT, 5),
    "real-fade-ignored": (real, PROMPT, 1),
    "real": (real, {}, 1),
}


def one(case, seed):
    make, changes, _ = CASES[case]
    fit = (
        plain(make(seed))
        .replace(**changes)
        .solve(FitOptions(method="laplace", seed=seed, draws=125))
    )
    return fit.description["misfit"], [*fit.warnings, *fit.checks().findings]


def main(out, *cases):
    workers = tb.Workers(1, checkpoints=Path(out), progress=False)
    for case in cases or CASES:
        tasks = [Task(f"{case} {seed}", one, (case, seed)) for seed in range(CASES[case][2])]
        done = [each for each in workers.run(case, tasks) if not isinstance(each, Failure)]
        flagged = sum(bool(misfit) for misfit, _ in done)
        print(f"{case}: {flagged} of {len(done)} flagged; {len(tasks) - len(done)} failed")
        kinds = ({" ".join(re.findall(r"[A-Za-z]+", w)[:9]) for w in said} for _, said in done)
        for opening, count in Counter(kind for each in kinds for kind in each).most_common():
            print(f"  {count:3}  {opening} ...", flush=True)
        if len(done) == 1:
            print(*done[0][0], sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
