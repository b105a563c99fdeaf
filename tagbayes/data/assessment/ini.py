"""Reading MULTIFAN-CL .ini files, which need the sizes that a .frq gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tagbayes.data.readers.number_stream import NumberStream

_MATRICES = ("initial", "group", "active", "target", "penalty")
_TRIPLES = ("L1", "LA", "K")


@dataclass(frozen=True)
class Sizes:
    """The numbers of things that a .ini file does not state."""

    tag_groups: int
    fisheries: int
    regions: int
    adjacent_pairs: int
    length_bins: int
    movements_per_year: int


def read_ini(path: Path, sizes: Sizes, encoding: str | None = None) -> dict[str, Any]:
    """Return a .ini file's entries by name, in its own units: rates are per period."""
    stream = NumberStream(path, encoding)
    groups, regions, seasons = sizes.tag_groups, sizes.regions, sizes.movements_per_year

    def take(what: str, *shape: int, low: float = -1e12) -> Any:
        where = stream.take(int(np.prod(shape)), what).reshape(shape)
        return stream.read(where, what, low, whole=False)

    version = int(stream.read(stream.take(1, "the header"), "a version of .ini", 1001, 1007)[0])
    ages = int(stream.read(stream.take(1, "the header"), "the number of age classes", 4, 400)[0])
    ini: dict[str, Any] = {"version": version, "ages": ages}
    if groups and version >= 1007:
        ini["tag_flags"] = take("a tag flag", groups, 10)
    if groups and version >= 1004:
        ini["tag_loss"] = take("a rate of tag loss", groups, low=0)
    for name in _MATRICES if groups else ():
        ini[name] = take(f"a reporting rate's {name}", groups + 1, sizes.fisheries, low=0)
    take("a region flag", 10 * (version >= 1002), regions)
    ini["maturity"] = take("maturity", ages, low=0)
    take("the population's scale", int(version >= 1006))
    ini["M"] = take("natural mortality", low=1e-9)

    # With one region, files differ in which dummy entries they have. The rest has a known length.
    rest = 10 * ages + sizes.length_bins * (version >= 1003) + 19 + (version >= 1005)
    spare = len(stream.numbers) - stream.at - rest
    shares, rates = regions, (seasons, 2 * sizes.adjacent_pairs)
    if not seasons:  # nothing moves, and any entries for movement are dummies
        shares, maps = (regions if regions > 1 else min(max(spare, 0), 1)), 0
        take("a rate of movement", int(np.clip(spare - shares, 0, 1 + max(rates[1], 1))))
    elif regions == 1 and spare != seasons:
        maps, rates = min(seasons, max(spare - 2, 1)), (1, 1)
    else:
        maps, shares = seasons, regions * (regions > 1)
    ini["movement_map"] = stream.read(stream.take(maps, "the movement map"), "a season", 0, seasons)
    ini["movement"] = take("a rate of movement", *rates, low=0)
    ini["age_pars"] = take("an age parameter", 10, ages)
    ini["recruitment_shares"] = take("a share", shares, low=0)
    ini["maturity_at_length"] = take("maturity", sizes.length_bins * (version >= 1003), low=0)
    ini |= {name: take(name, 3, low=0) for name in _TRIPLES}
    take("the Richards shape", int(version >= 1005))
    ini["length_weight"] = take("a length-weight parameter", 2, low=1e-30)
    ini["steepness"] = take("steepness", low=0)
    ini["length_sd"], ini["length_sd_trend"] = take("the sd of length", 2, 3)
    take("a constraint", 7 * stream.size(stream.take(1, "the constraints")[0], "rows", 0))
    if stream.at < len(stream.numbers):
        raise stream.fault(stream.at, True, "is left over, so this file does not suit its .frq")
    return ini


def biology_of(ini: dict[str, Any], log_M: Any, periods_a_year: int) -> dict[str, Any]:
    """Return the entries of `Biology` that a .ini file and its M give, with rates made yearly."""
    biology = {name: ini[name][0] for name in (*_TRIPLES, "length_sd", "length_sd_trend")}
    copied = "ages", "maturity", "maturity_at_length", "length_weight", "steepness"
    biology |= {name: ini[name] for name in copied}
    biology |= {"K": biology["K"] * periods_a_year, "M": np.exp(log_M.mean()) * periods_a_year}
    biology["M_shape"] = log_M - log_M.mean()
    if len(ini["recruitment_shares"]) > 1:
        biology["recruitment_shares"] = ini["recruitment_shares"]
    if len(ini["recruitment_shares"]) > 1 and len(ini["movement"]):
        sets = np.unique(ini["movement_map"])
        seasons = ini["movement_map"] if len(sets) > 1 else sets
        biology["movement"] = ini["movement"][np.maximum(seasons, 1) - 1] * len(ini["movement"])
    if "tag_flags" in ini:
        biology["mixing"] = ini["tag_flags"][:, 0].astype(int)
    return {key: np.asarray(value).tolist() for key, value in biology.items()}


def reporting_priors(ini: dict[str, Any]) -> tuple[Any, Any]:
    """Return the mean and sd (release group, fishery) of each reporting rate's normal prior.

    A group takes them from its first cell that has a penalty. One that is not active is fixed.
    """
    group, penalty = ini["group"].ravel(), ini["penalty"].ravel()
    mean, sd = np.zeros((2, len(group)))
    for number in np.unique(group):
        own = np.flatnonzero(group == number)
        first = own[np.argmax(penalty[own] > 0)]
        if ini["active"].ravel()[own].any():
            centre = ini["target"].ravel()[first] / 100 if penalty[first] else 0.5
            mean[own], sd[own] = centre, 1 / np.sqrt(2 * max(penalty[first], 0.1))
        else:
            mean[own] = ini["initial"].ravel()[first]
    return mean.reshape(ini["group"].shape), sd.reshape(ini["group"].shape)
