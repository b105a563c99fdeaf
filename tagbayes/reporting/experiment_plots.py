"""Plots of the small models' fits. Each draws on some axes, and returns their two labels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tagbayes.components.priors.distributions import SCALES, Z95
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.models.experiment import bands
from tagbayes.reporting.style import GREY, band, colour, line, log_axis, marker, text
from tagbayes.results.results import Results

_DRAWS = 2000


def draw_growth(ax: Axes, fit: Results) -> tuple[str, str]:
    """Draw each fish's increment, and the curves for small, middling and large ones."""
    length, years, grown, count = fit.model.increments()  # type: ignore[attr-defined]
    ax.plot(
        years,
        grown,
        ".",
        color=GREY,
        alpha=min(1, 20 / len(years) ** 0.5),
        markersize=3,
        label="fish",
    )
    grid, kind = np.linspace(0, years.max(), 80), fit.model.curve  # type: ignore[attr-defined]
    curve = kind(**dict(zip(kind.parameters, _values(fit, *kind.parameters), strict=True)))
    sizes = np.quantile(length, [0.05, 0.5, 0.95], weights=count, method="inverted_cdf")
    for k, size in enumerate(np.unique(sizes)):
        band(ax, grid, _interval(fit, curve.increment(size, grid)), k, f"released at {size:g} cm")
    return "Years at liberty", "Growth (cm)"


def draw_shedding(ax: Axes, fit: Results) -> tuple[str, str]:
    """Draw the share with both tags in bands of time at liberty, and its curve."""
    years, fish, both = fit.model.by_time()  # type: ignore[attr-defined]
    totals = (
        pd.DataFrame({"years": years * fish, "fish": fish, "both": both})
        .groupby(bands(years))
        .sum()
    )
    share = totals["both"] / totals["fish"]
    steadied = (totals["both"] + 1) / (totals["fish"] + 2)
    error = np.sqrt(steadied * (1 - steadied) / totals["fish"])
    style: dict[str, Any] = {
        "color": GREY,
        "linestyle": "",
        "marker": "o",
        "label": "observed, with one se",
    }
    ax.errorbar(totals["years"] / totals["fish"], share, error, **style)
    grid, (at_once, rate) = (
        np.linspace(0, years.max(), 80),
        _values(fit, "initial_shedding", "shedding_rate"),
    )
    kept = (1 - at_once) * np.exp(-rate * grid)
    fitted = fit.model.share_with_both(kept)  # type: ignore[attr-defined]
    band(ax, grid, _interval(fit, fitted), label="fitted")
    ax.set_ylim(0, 1.02)
    return "Years at liberty", "Share of returns with both tags"


def draw_catch_curve(ax: Axes, fit: Results) -> tuple[str, str]:
    """Draw each curve's catches, and a line of its slope through those that were used."""
    curves = fit.model.curves  # type: ignore[attr-defined]
    Z = np.broadcast_to(fit.estimates().query("parameter == 'Z'")["estimate"], len(curves.names))
    for k, rows in curves.rows.groupby("curve"):
        shape, seen = np.exp(-Z[k] * rows["age"]), rows[rows["count"] > 0]
        # A plus group holds its own age and all later ones, so it lies above the line.
        pooled = 1 - np.exp(-Z[k] * curves.width) * rows["older"]
        level = rows["count"].sum() / (shape / pooled).sum()
        if fit.description["model"]["estimator"] == "regression":
            level = np.exp(np.log(seen["count"] / shape).mean())
        ages, fitted = rows["age"], level * shape
        if fit.description.get("Z_by_age"):
            ages, fitted = _expected_catch(fit, curves.names[k], rows["age"][~rows["older"]])
        ax.plot(ages, fitted, linewidth=1, **line(k))
        label = text(f"{curves.names[k]} (Z {Z[k]:.2f})")
        ax.plot(seen["age"], seen["count"], marker(k), color=colour(k), markersize=4, label=label)
        for row in seen[seen["older"]].itertuples():
            ax.annotate(
                f"{row.age:g}+",
                (row.age, row.count),
                (-6, 0),
                textcoords="offset points",
                ha="right",
                va="center",
            )
    log_axis(ax)
    return "Age (years)", "Fish caught"


def _expected_catch(fit: Results, curve: str, ages: Any) -> tuple[Any, Any]:
    """Return those of some ages that a fit scores in one curve, and the catch that it expects."""
    cells = fit.checks().residuals
    cells = cells[cells["curve"] == curve] if "curve" in cells else cells
    cells = cells[cells["age"].isin(ages.map("{:g}".format))]
    logged = fit.description["model"]["estimator"] == "regression"
    return cells["age"].astype(float), np.exp(cells["expected"]) if logged else cells["expected"]


def _values(fit: Results, *names: str) -> list[Any]:
    """Return draws (draw, 1) of some quantities; one row if they are fixed."""
    table, values = fit.estimates().set_index("parameter")["estimate"], []
    for name in names:
        if name not in table:
            values.append(np.array([[float(fit.model.assignments(fit.method)[name].medians)]]))  # type: ignore[arg-type]
        else:
            drawn = (
                _about_optimum(fit, name)
                if fit.method == "mle"
                else fit.idata["posterior"][name].to_numpy()
            )
            values.append(np.reshape(drawn, (-1, 1)))
    return values


def _about_optimum(fit: Results, name: str) -> Any:
    """Stand in for draws by the normal errors of an optimum, on the scale of its interval.

    All quantities take the same scores, which keeps their correlations. One at a bound stays put.
    """
    estimate, lower, upper = fit.idata["optimum"][name].to_numpy().ravel()[:3]
    forth, back = SCALES[QUANTITIES[name].range]
    with np.errstate(all="ignore"):
        sd = (forth(upper) - forth(lower)) / (2 * Z95)
    if not 0 < sd < np.inf:
        return estimate
    errors = fit.idata["optimum_errors"][name].to_numpy().ravel()
    scores = np.random.default_rng(0).standard_normal((_DRAWS, len(errors)))
    scores[0] = 0  # the first is the optimum itself
    return back(forth(estimate) + sd * scores @ errors / np.linalg.norm(errors))


def _interval(fit: Results, curves: Any) -> dict[str, Any]:
    ends = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    if fit.method == "mle":
        ends[1] = curves[0]
    return dict(zip(("lower", "estimate", "upper"), ends, strict=True))
