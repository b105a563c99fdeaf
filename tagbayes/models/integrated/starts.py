"""Rough values of selectivity and recruitment from the data, at which a fit begins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tagbayes.models.integrated.study import IntegratedStudy

# The start has a stock so large that its highest catches take this share of it in a year.
_YEARLY_HARVEST = 0.3


@dataclass(frozen=True, eq=False)
class Starts:
    """Log selectivity (curve, age), recruits a period in all regions, and log F (record,)."""

    log_selectivity: NDArray[np.float64]
    recruits: float
    log_F: NDArray[np.float64]


def rough_starts(study: IntegratedStudy) -> Starts:
    """Compare each curve's lengths, and the catch, with those of a lightly fished stock."""
    biology, fisheries, periods = study.biology, study.fisheries, study.fisheries.periods
    records, (first, bins, width) = fisheries.records, biology.length_bins
    mean = study.curve.length_at(study.ages.lower + 0.5 / periods)
    sd = float(study.assignments["length_sd"].medians) + width / 2
    lengths = np.exp(-0.5 * ((first + width * (np.arange(bins) + 0.5) - mean[:, None]) / sd) ** 2)
    lengths = (lengths + 1e-9) / (lengths + 1e-9).sum(axis=1, keepdims=True)
    numbers = np.exp(-1.3 * biology.M * study.ages.lower)
    weight = biology.length_weight[0] / 1000 * mean ** biology.length_weight[1]

    curve = fisheries.of_records("curve")
    seen = np.zeros((fisheries.table["curve"].max() + 1, bins))
    for sizes in fisheries.sizes.values():
        edges = sizes.lengths_at_edges(biology.length_weight)
        place = curve[sizes.records, None], fisheries.bin_of((edges[1:] + edges[:-1]) / 2)
        np.add.at(seen, place, sizes.counts)
    selectivity = np.ones((len(seen), len(mean)))
    for _ in range(5):  # steps of expectation-maximisation
        selectivity *= (seen / ((selectivity * numbers) @ lengths)) @ lengths.T
        selectivity /= selectivity.max(axis=1, keepdims=True)
    selectivity = np.maximum(selectivity, 0.003)

    selected = selectivity[curve] * numbers
    tonnes = np.where(
        fisheries.of_records("in_weight"), 1, selected @ weight / selected.sum(axis=1)
    )
    usual = (
        records.groupby("fishery")["catch"].transform("median").fillna(records["catch"].median())
    )
    tonnes = tonnes * records["catch"].fillna(usual).to_numpy() * ~fisheries.of_records("index")
    highest = np.quantile(np.bincount(records["time"], tonnes), 0.95)
    recruits = periods * highest / _YEARLY_HARVEST / (numbers @ weight)
    biomass = recruits / len(biology.regions) * (selected @ weight)
    log_F = np.log(np.clip(tonnes / biomass, 1e-12, 0.5))
    return Starts(np.log(selectivity), float(recruits), log_F)
