"""What a fit's search found: in words, and as starting values for another fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.errors import listing
from tagbayes.inference.options import Start

if TYPE_CHECKING:
    from tagbayes.results.results import Results

# A change to the model or its data could bring a mode forward from this share of the mass, or a
# maximum from this far below the highest log-likelihood.
_FAINT_SHARE, _FAINT_GAP, _MOST_MODES = 1e-4, 10.0, 4


def search_line(diagnostics: Mapping[str, Any]) -> str:
    """Say what the search for modes found, or nothing for a fit that made none."""
    if not (modes := diagnostics.get("modes")):
        return ""
    starts, by_mass = sum(mode["starts"] for mode in modes), "share" in modes[0]
    if (curves := len({mode.get("stratum") for mode in modes})) == len(modes) > 1:
        return f"{starts} starts reached one mode for each of the {curves} pooled growth curves."
    if curves > 1:
        return (
            f"{starts} starts reached {len(modes)} modes over {curves} growth curves. Those are "
            "pooled in equal shares, and each one's modes in proportion to their mass."
        )
    if len(modes) == 1:
        reached = "mode" if by_mass else "maximum"
        return f"All {starts} starts reached the same {reached}." if starts > 1 else ""
    if not by_mass:
        gap = modes[0]["log_density"] - modes[1]["log_density"]
        return (
            f"{starts} starts reached {len(modes)} maxima, and this is the highest. The next is "
            f"{gap:.1f} lower in log-likelihood, and {modes[1]['differs']}."
        )
    held = [written_share(mode["share"]) for mode in modes[: diagnostics["modes_drawn"]]]
    found = f"{starts} starts reached {len(modes)} modes."
    if len(held) > 1:
        return (
            f"{found} The draws hold {len(held)} in proportion to their mass: {listing(held)}. The "
            f"second {modes[1]['differs']}."
        )
    return (
        f"{found} The draws are from one with {held[0]} of the mass. The next has "
        f"{written_share(modes[1]['share'])}, and {modes[1]['differs']}."
    )


def written_share(share: float) -> str:
    """Write a share of the mass, never as none or all of it."""
    if not 0.001 <= share <= 0.999:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.0%}" if 0.05 < share < 0.95 else f"{share:.1%}"


def notable_modes(fit: "Results") -> list[int]:
    """Return the numbers of a fit's modes that are not utterly negligible, its own first.

    Where it pools growth curves, they are those of the first.
    """
    modes, notable = fit.diagnostics.get("modes", []), [0]
    rivals = [(k, mode) for k, mode in enumerate(modes) if k and not mode.get("stratum")]
    for k, mode in rivals[: _MOST_MODES - 1]:
        gap = modes[0]["log_density"] - mode["log_density"]
        if mode["share"] > _FAINT_SHARE if "share" in mode else gap < _FAINT_GAP:
            notable.append(k)
    return notable


def peaks_of(fit: "Results") -> Any:
    """Return the peaks (mode, parameter) that a fit's search found, if it made one."""
    return fit.idata["modes"]["point"].to_numpy() if "modes" in fit.idata else np.zeros((0, 0))


def central(fit: "Results", name: str) -> xr.DataArray:
    """Return a fit's estimate of a variable, from its heaviest mode alone.

    The medians of several modes' draws need not go together.
    """
    if fit.method == "mle":
        return fit.idata["optimum"].to_dataset()[name].sel(statistic="estimate", drop=True)
    if fit.diagnostics.get("modes_drawn", 1) > 1:
        return fit.idata["modes"].to_dataset()[name].sel(mode=0, drop=True)
    return fit.idata["posterior"].to_dataset()[name].reduce(np.median, ["chain", "draw"])


def starts_from(fit: "Results") -> list[Start]:
    """Return the parameters at each notable mode of a fit, its own first, as starting values."""
    names = [name for name in fit.description["reported"] if name in QUANTITIES]
    modes = [{name: central(fit, name) for name in names}]
    for k in notable_modes(fit)[1:]:
        at = fit.idata["modes"].to_dataset().sel(mode=k, drop=True)
        modes.append({name: at[name] for name in names})
    return [Start(values=plain_values(values), from_fit=True) for values in modes]


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Write starting values as JSON can hold them."""
    plain = {}
    for name, value in values.items():
        if isinstance(value, xr.DataArray):
            value = value.reset_coords(drop=True).to_dict()
        plain[str(name)] = value.tolist() if hasattr(value, "tolist") else value
    return plain
