"""Write this example's recovery matrices, for an imaginary bass that is tagged each January."""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS, RELEASED, M, REPORTING = np.arange(2015, 2021), 2000, 0.2, 0.45
F_KEPT, F_RELEASED = np.array([0.15, 0.2, 0.3, 0.25, 0.15, 0.1]), 0.1


def matrices(rng, F_released):
    """Return the returns (fate, year of release, year of return) of fish kept and let go."""
    rates = np.stack([F_KEPT, np.full(len(YEARS), F_released)])
    Z = rates.sum(axis=0) + M
    returns = np.zeros((2, len(YEARS), len(YEARS)), dtype=int)
    for i in range(len(YEARS)):
        alive = np.exp(Z[i:] - Z[i:].cumsum())
        chances = REPORTING * alive * rates[:, i:] / Z[i:] * -np.expm1(-Z[i:])
        drawn = rng.multinomial(RELEASED, [*chances.ravel(), 1 - chances.sum()])
        returns[:, i, i:] = drawn[:-1].reshape(2, -1)
    return returns


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for name, returns in zip(["kept", "released"], matrices(rng, F_RELEASED), strict=True):
        table = pd.DataFrame(returns, pd.Index(YEARS, name="release_year"), YEARS, dtype="Int64")
        table = table.where(YEARS[:, None] <= YEARS)
        table.insert(0, "released", RELEASED)
        table.assign(simulated=1).to_csv(f"{name}.csv")
    # MARK's matrix has one kind of recovery, so it is of a second study, in which all are kept.
    rows = [
        "     " * i + "".join(f"{n:5}" for n in r[i:]) for i, r in enumerate(matrices(rng, 0)[0])
    ]
    lines = ["recovery matrix group=1", *rows, f"{RELEASED:5}" * len(YEARS)]
    text = "/* SIMULATED */\n" + "".join(f"{line};\n" for line in lines)
    Path("recoveries.inp").write_text(text, encoding="utf-8")
