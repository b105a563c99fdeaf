"""The integrated model's methods and plots. Its penalties are no priors to draw from."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from tagbayes.models.offers import Offers, Plot, reports

if TYPE_CHECKING:
    from tagbayes.results.results import Results


def _observes(*names: str) -> Callable[["Results"], bool]:
    return lambda fit: any(name in fit.idata["observed_data"] for name in names)


_REGIONS, _CPUE = reports("stock_composition"), _observes("effort", "index")
OFFERS = Offers(
    methods={"laplace": "delta method in phases", "nuts": "nuts after phases"},
    studies=("stock",),
    plots=(
        Plot("depletion", "Spawning biomass over what it would have been without fishing."),
        Plot("biomass", "Spawning biomass, and the same without fishing."),
        Plot("recruitment", "Fish entering the first age class."),
        Plot("yield_curve", "Long-term yield at multiples of recent fishing mortality."),
        Plot("mortality", "Natural mortality by years since recruitment."),
        Plot("fishing_mortality", "Fishing mortality over all regions."),
        Plot("stock_recruitment", "Recruits against the spawning biomass of the period before."),
        Plot(
            "stock_composition",
            "Where each region's fish were recruited, without fishing.",
            _REGIONS,
        ),
        Plot("dispersal", "Where the recruits of each region are as they age.", _REGIONS),
        Plot("growth", "Length at age."),
        Plot("selectivity", "Each fishery's selectivity."),
        Plot(
            "reporting",
            "Tag reporting in each group of fisheries and releases.",
            reports("reporting"),
        ),
        Plot("abundance", "Catch per unit of effort (grey), and the fit to it.", _CPUE),
        Plot("lengths", "Lengths in the catch (grey), and the fit to them."),
        Plot("weights", "Weights in the catch (grey), and the fit to them.", _observes("weights")),
        Plot("returns", "Tag returns, and the fit to them.", _observes("returns")),
        Plot("catches", "Catches (grey), and the fit to them."),
        Plot("catchability", "Changes in catchability.", _observes("effort")),
        Plot("effort_deviations", "What catchability and effort leave unexplained.", _CPUE),
    ),
    ages_from="recruitment",
)
