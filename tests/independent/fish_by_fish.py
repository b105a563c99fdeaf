"""A simulator that follows each fish day by day. It uses nothing from tagbayes."""

import numpy as np
import pandas as pd

DAY = 1 / 365.25


def release_fish(programmes, events, fish, lengths, rng, tags=(1,)):
    """Return a row for each fish. `programmes` maps names to first years; events are quarterly."""
    parts = []
    for name, year in programmes.items():
        for event in range(events):
            month = pd.Timestamp(year, 1, 1) + pd.DateOffset(months=3 * event)
            day = month + pd.to_timedelta(rng.choice(rng.integers(0, 88, 2), fish), unit="D")
            columns = {"programme": name, "release_date": day, "tags": rng.choice(tags, fish)}
            parts.append(pd.DataFrame(columns | {"release_length": rng.choice(lengths, fish)}))
    return pd.concat(parts, ignore_index=True)


def follow_fish(
    fish,
    rng,
    *,
    M,
    F,
    reporting,
    Linf=80.0,
    K=0.8,
    Linf_sd=0.0,
    initial_shedding=0.0,
    tagging_mortality=0.0,
    shedding_rate=0.0,
    unmixed=(0, 0.0),
    undated=0.0,
    study_end="2100-01-01",
    years=4.5,
):
    """Add each fish's fate to a table of releases.

    `M(state)` gives yearly rates, and `F(state)` a dict of them by fleet, from a dict of the living
    fish's ``length``, ``age`` (since t0), ``programme``, ``date`` and ``row``. `unmixed` is the
    days after release in which each fleet has another F, and that F.
    """
    n = len(fish)
    own_Linf = rng.normal(Linf, Linf_sd, n)
    length = fish["release_length"].to_numpy(float, copy=True)
    age = -np.log(np.maximum(1 - length / own_Linf, 1e-12)) / K
    attached = rng.binomial(fish["tags"].to_numpy(), 1 - initial_shedding)
    programme = fish["programme"].to_numpy(str)
    released = fish["release_date"].to_numpy("datetime64[D]")
    caught_on = np.full(n, np.datetime64("NaT", "D"))
    fleet = np.full(n, "", dtype=object)
    live = np.flatnonzero((rng.random(n) > tagging_mortality) & (attached > 0))

    for day in range(int(years / DAY)):
        if not len(live):
            break
        today = np.timedelta64(day, "D")
        span = DAY / 2 if day == 0 else DAY  # fish are released at noon
        room = np.maximum(own_Linf[live] - length[live], 0)
        state = {
            "length": length[live] + room * (1 - np.exp(-K * span / 2)),
            "age": age[live] + day * DAY,
            "programme": programme[live],
            "date": released[live] + today,
            "row": live,
        }
        length[live] += room * (1 - np.exp(-K * span))
        fishing = F(state)
        fishing = dict.fromkeys(fishing, unmixed[1]) if day < unmixed[0] else fishing
        hazards = np.column_stack(np.broadcast_arrays(live * 0.0 + M(state), *fishing.values()))
        cumulative = hazards.cumsum(axis=1)
        dies = rng.random(len(live)) > np.exp(-cumulative[:, -1] * span)
        cause = (rng.random(dies.sum())[:, None] * cumulative[dies, -1:] > cumulative[dies]).sum(1)
        for k, name in enumerate(fishing, start=1):
            taken = live[dies][cause == k]
            rate = reporting[name] if isinstance(reporting, dict) else reporting
            taken = taken[rng.random(len(taken)) < rate]
            caught_on[taken], fleet[taken] = released[taken] + today, name
        live = live[~dies]
        if shedding_rate:
            attached[live] = rng.binomial(attached[live], np.exp(-shedding_rate * span))
            live = live[attached[live] > 0]

    recovered = caught_on <= np.datetime64(study_end)
    caught_on[~recovered | (rng.random(n) < undated)] = np.datetime64("NaT", "D")
    return fish.assign(
        recovered=recovered.astype(int),
        recapture_date=caught_on,
        fleet=np.where(recovered, fleet, ""),
    )


def by_class(values, edges, of="length"):
    """Return a rate function that takes one value in each class."""
    return lambda state: np.asarray(values)[np.searchsorted(edges, state[of], side="right")]
