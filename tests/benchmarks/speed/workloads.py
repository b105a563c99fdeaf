"""The data and models of the speed benchmark, for tagbayes and as plain arrays for its peers."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tagbayes as tb

sys.path.insert(0, str(Path(__file__).parents[2]))
from default_models import plain

EDGES = [41, 51, 61, 71]
#: For the simulated ones: regions, each with its own events, and fish in all.
SIZES = {"paper": (1, 250_000), "fish": (1, 2_500_000), "events": (10, 2_500_000)}
LINF_SD = 3.4
PRIORS = {
    "M": {"median": 1.5, "log_sd": 1},
    "F": {"median": 0.5, "log_sd": 1},
    "reporting": {"mean": 0.58, "sd": 0.05},
    "reporting_programme_sd": 0,
    "Linf": {"median": 80.3, "log_sd": 0.009},
    "K": {"median": 0.848, "log_sd": 0.05},
    "Linf_sd": LINF_SD,
}


def tags_of(workload, folder):
    """Return the real skipjack, or a simulated study from a table with a row for each fish."""
    if workload == "skipjack":
        tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag")
        tags = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
        return tags.split(PTTP=2011)
    path = Path(folder) / f"{workload}.csv"
    if not path.exists():
        table = _simulated(*SIZES[workload]).to_frame()
        columns = ["programme", "region", "release_date", "release_length", "recapture_date"]
        table.loc[table.index.repeat(table["count"]), columns].to_csv(path, index=False)
    return tb.read_tags(path, study_end=2030)


def _simulated(regions, fish):
    """Four programmes release fish of 30 to 70 cm in each of 24 months."""
    cells = pd.MultiIndex.from_product([range(4), range(regions), range(24), range(30, 71)])
    programme, region, month, length = (cells.get_level_values(k).to_numpy() for k in range(4))
    weight = np.exp(-(((length - 47) / 11) ** 2) / 2)
    month = month + 12 * (2000 + 6 * programme)
    releases = {
        "programme": np.array(list("ABCD"))[programme],
        "region": region + 1,
        "release_date": [f"{m // 12}-{m % 12 + 1:02}" for m in month],
        "release_length": length,
        "recapture_date": "",
        "count": np.random.default_rng(1).multinomial(fish, weight / weight.sum()),
    }
    tags = tb.read_tags(pd.DataFrame(releases).query("count > 0"), study_end=2030)
    truth = {"M": [3, 1.6, 1.1, 1.2, 1.5], "F": [0.3, 0.7, 0.6, 0.4, 0.25], "reporting": 0.58}
    truth |= {"Linf": 80.3, "K": 0.848}
    noise = {"overdispersion": 0.5, "event_sd": 0.3, "event_period_sd": 0.3}
    return model_of(tags, "paper", "attrition", "event").simulate(truth | noise, seed=1)


def model_of(tags, workload, kind, likelihood):
    """Growth is uncertain under the event likelihood, and fixed under the multinomial."""
    fixed = {"Linf": 80.3, "K": 0.848} if likelihood == "multinomial" else {}
    model = {"attrition": tb.Attrition, "brownie": tb.Brownie}[kind](
        tags,
        size_classes=EDGES,
        step="quarter" if workload == "skipjack" else "month",
        likelihood=likelihood,
        mixing_fade=False,  # as in the peers
        mixing_selectivity=False,
        priors=PRIORS | fixed,
    )
    return plain(model)


def arrays_of(tags, workload, kind, likelihood):
    """Return the peers' data. Indices count from 0.

    The peers are given every saving that needs no hand-written gradient. Groups of one programme
    and length share a `path`, and fish that the likelihood does not tell apart are one `unit`.
    """
    a_year, periods = (4, 16) if workload == "skipjack" else (12, 48)

    def period(table):
        day = table["first_day"].dt
        return (day.year * a_year + (day.month - 1) * a_year // 12).to_numpy()

    fish = tags.releases[["programme", "region", "length", "count"]].reset_index(drop=True)
    fish["time"], fish["size"] = period(tags.releases), np.digitize(fish["length"], EDGES)
    fish["programme"], programmes = pd.factorize(fish["programme"])
    fish["event"] = fish.groupby(["programme", "region", "time"]).ngroup()
    by_class = kind == "brownie" and likelihood == "event"
    unit = fish.groupby(["event", "size" if by_class else "length"]).ngroup().to_numpy()
    units = fish.groupby(unit).first().assign(count=np.bincount(unit, fish["count"]))
    release = tags.returns["release"].to_numpy()
    lag = period(tags.returns) - fish["time"].to_numpy()[release]
    returns, seen = np.zeros((len(units), periods)), lag < periods
    np.add.at(returns, (unit[release][seen], lag[seen]), tags.returns["count"].to_numpy()[seen])

    event, cohort = units["event"].to_numpy(), units.groupby(["event", "size"]).ngroup().to_numpy()
    later = returns[:, 1:]
    pooled = pd.DataFrame(later).groupby(cohort if likelihood == "event" else units.index).sum()
    row, column = np.nonzero(pooled.to_numpy())
    times, weights = np.polynomial.legendre.leggauss(8)
    first = 0.5 / a_year
    data = {
        "brownie": int(kind == "brownie"),
        "by_event": int(likelihood == "event"),
        "programmes": len(programmes),
        "first": first,
        "whole": 1 / a_year,
        "Linf_sd": LINF_SD,
        "edges": np.array(EDGES, float),
        "event": event,
        "cohort": cohort,
        "cohort_event": units.groupby(cohort)["event"].first().to_numpy(),
        "released": units["count"].to_numpy(),
        "remaining": units["count"].to_numpy() - returns[:, 0],
        "never": units["count"].to_numpy() - returns.sum(axis=1),
        "early": np.bincount(event, returns[:, 0]),
        "totals": pd.DataFrame(later).groupby(event).sum().to_numpy(),
        "seen_row": row,
        "seen_column": column,
        "seen": pooled.to_numpy()[row, column],
        "early_times": first * (times + 1) / 2,
        "early_weights": first * weights / 2,
    }
    if kind == "attrition":
        path = units.groupby(["programme", "length"]).ngroup().to_numpy()
        paths, (nodes, weights) = units.groupby(path).first(), np.polynomial.hermite_e.hermegauss(4)
        own = {"path": path, "owner": paths["programme"].to_numpy(), "offsets": LINF_SD * nodes}
        own |= {"lengths": paths["length"].to_numpy(), "shares": weights / weights.sum()}
        own["times"] = np.r_[data["early_times"], first + np.arange(periods) / a_year]
        return data | own

    ends = [fish["length"].min(), *EDGES]
    steps = np.ceil(np.diff(ends) / ((ends[-1] - ends[0]) / 24) - 1e-9).astype(int)
    grid = np.interp(np.arange(steps.sum() + 1), np.cumsum([0, *steps]), ends).round(10)
    hats = np.column_stack([np.interp(fish["length"], grid, each) for each in np.eye(len(grid))])
    start = pd.DataFrame(hats * fish[["count"]].to_numpy()).groupby(unit).sum().to_numpy()
    when = units[["time"]].to_numpy() + np.arange(1, periods)
    keys, stratum = np.unique(when * len(programmes) + units[["programme"]].to_numpy(), False, True)
    calendar, stratum_time = np.unique(keys // len(programmes), return_inverse=True)
    own = {"lengths": grid, "start": start / units[["count"]].to_numpy(), "calendar": calendar}
    own |= {"stratum": stratum.reshape(when.shape), "stratum_time": stratum_time}
    own |= {"owner": keys % len(programmes), "times": np.array([first, 1 / a_year])}
    return data | own | {"offsets": np.zeros(1)}
