"""A fit's M as one curve over size or age."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tagbayes.data.tables.table import label_key
from tagbayes.errors import InputError, unknown

if TYPE_CHECKING:
    from tagbayes.results.results import Results

_SEXES = dict.fromkeys(["female", "f", "hembra", "femelle", "雌"], "female")
_SEXES |= dict.fromkeys(["male", "m", "macho", "mâle", "雄"], "male")


def one_curve(fit: "Results", programme: Any, by_sex: bool) -> tuple[Any, list[str]]:
    """Return M with a leading dimension of draws, and none but class and sex besides."""
    reported, notes = fit.description["reported"], []
    if "M" not in reported:
        raise InputError(f"A {fit.description['kind']} fit has no M to export. Give one that has.")
    group: Any = fit.idata["optimum" if fit.method == "mle" else "posterior"].to_dataset()
    M = group["M_by_sex" if by_sex and "M_by_sex" in reported and programme is None else "M"]
    if programme is not None:
        names = list(M["programme"].to_numpy()) if "programme" in M.dims else []
        if not (chosen := [name for name in names if label_key(name) == label_key(programme)]):
            raise unknown("programme with its own M:", programme, names)
        M, notes = M.sel(programme=chosen[0]), [f"M is that of programme {chosen[0]}."]
    elif "programme" in M.dims and "M_shared" in reported:
        M, notes = group["M_shared"], ["M is the geometric mean of the programmes'."]
    M = M.rename({d: "sex" for d in M.dims if label_key(d) in ("sex", "gender", "sexo", "sexe")})
    sexes = {_SEXES.get(label_key(each)): each for each in M.indexes.get("sex", ())}
    if apart := by_sex and {"female", "male"} <= set(sexes):
        M = M.sel(sex=[sexes["female"], sexes["male"]]).assign_coords(sex=["female", "male"])
    # Hazards add up over a year. A column of the releases may be called season too.
    if "season" in M.dims and "season" not in fit.model.release_columns():
        M = M.mean("season")
        notes.append("M is its mean over the seasons.")
    kept = ("chain", "draw", "statistic", "size", "age", *["sex"] * apart)
    if others := [d for d in M.dims if d not in kept]:
        M = M.clip(1e-300).pipe(np.log).mean(others).pipe(np.exp)
        notes.append(f"M is its geometric mean over {' and '.join(others)}.")
    if fit.method == "mle":
        return M.isel(statistic=slice(3)).transpose("statistic", ...), notes
    return M.stack(sample=["chain", "draw"], create_index=False).transpose("sample", ...), notes
