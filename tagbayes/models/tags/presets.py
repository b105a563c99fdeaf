"""The three forms of the tag model. Their arguments are declared in `settings.py`."""

import pandas as pd

from tagbayes.errors import InputError
from tagbayes.models.offers import Plot, reports
from tagbayes.models.tags.model import TagModel
from tagbayes.models.tags.settings import BrownieSettings, MovementSettings, TagSettings

_OF_REGIONS = ("movement_rate", "neighbours", "regions", "unfished")
_OF_MATRIX = ("transition", "length_step", "length_sd")
_BROWNIE_LAST = (*_OF_MATRIX, "size_at", "reference_size", "reference_age", "clock")


def _all_but(*names: str) -> tuple[str, ...]:
    return tuple(name for name in TagSettings.model_fields if name not in names)


class Attrition(TagModel, arguments=_all_but(*_OF_REGIONS, *_OF_MATRIX)):
    """Natural and fishing mortality from the decline of tag returns with time at liberty.

    Fish follow a growth curve, and die or are caught at the rates of the length that they have
    reached, in continuous time. Rates are per year and lengths in cm.
    F is by default ``"curve(size) * programme + drift(year)"``, or without classes
    ``"programme + drift(year)"``. The equations are in `tagbayes.models.tags.equations.paths`.

    Parameters
    ----------
    data : TagData or pandas.DataFrame
        Releases and returns, from `tagbayes.read_tags`.

    References
    ----------
    Hampton, J. (2000). Natural mortality rates in tropical tunas: size really does matter.
    Canadian Journal of Fisheries and Aquatic Sciences 57.

    Jiang, H. et al. (2007), as implemented by ``irm_cr`` in the R package fishmethods.

    Peatman, T. et al. (2022). Fisheries Research 256, 106463, section 2.2.1.

    Examples
    --------
    >>> fish = {"release_date": 2019, "recapture_date": [2019, 2020, None], "count": [30, 18, 152]}
    >>> model = Attrition(pd.DataFrame(fish), mixing=0, release_at="start",
    ...                   likelihood="multinomial", priors={"reporting": 0.9})
    >>> model.fit("mle", progress=False).estimates()[["parameter", "estimate"]].round(3)
      parameter  estimate
    0         M     0.298
    1         F     0.213
    """

    kind = "attrition"


class Brownie(
    TagModel, arguments=(*_all_but(*_OF_REGIONS, "growth_nodes", *_BROWNIE_LAST), *_BROWNIE_LAST)
):
    """Natural and fishing mortality from successive releases, in calendar time.

    Releases that are at liberty together share each period's F, which is what tells M from
    changes in fishing. Fish grow through size classes by a transition matrix, and through age
    classes exactly. Without classes this is the instantaneous-rates model of Hoenig et al. (1998).
    Rates are per year and lengths in cm. F is by default ``"curve(size) * programme + time"``.
    Effects of ``time`` and ``year`` are partially pooled, except by maximum likelihood. The
    equations are in `tagbayes.models.tags.equations.grid`.

    Parameters
    ----------
    data : TagData or pandas.DataFrame
        Releases and returns, from `tagbayes.read_tags`.

    References
    ----------
    Peatman, T. et al. (2022). Fisheries Research 256, 106463, section 2.2.2.

    Examples
    --------
    >>> returns = {"release_year": [2001, 2002], "released": [500, 450],
    ...            "2001": [60, 0], "2002": [50, 80], "2003": [18, 29]}
    >>> model = Brownie(pd.DataFrame(returns), mixing=0, release_at="start",
    ...                 likelihood="multinomial", priors={"reporting": 0.8})
    >>> model.fit("mle", progress=False).estimates()[["parameter", "time", "estimate"]].round(2)
      parameter  time  estimate
    0         M   NaN      0.38
    1         F  2001      0.20
    2         F  2002      0.31
    3         F  2003      0.21
    """

    kind = "brownie"
    _schema = BrownieSettings

    def transition_matrix(self) -> pd.DataFrame:
        """Return one period's growth transitions, at the prior medians of growth.

        Returns
        -------
        pandas.DataFrame
            The chance of moving from each length (rows) to each other (columns), in cm; or from
            class to class for the published matrix. Where growth differs by programme or tag
            type, that of the first.
        """
        from tagbayes.inference.compiler.forms import program
        from tagbayes.models.tags.equations.transition import transitions

        plan = self._plan()
        if not (grid := plan.grid):
            raise InputError("No rate depends on size, so there is no matrix. Give size_classes.")
        matrix = program([], [transitions(grid, plan.priors.growth.medians)])()[0][0]
        labels = grid.classes.labels if grid.published else grid.lengths
        return pd.DataFrame(matrix, pd.Index(labels, name="from"), pd.Index(labels, name="to"))


class Movement(TagModel, arguments=_all_but(*_OF_MATRIX)):
    """Natural mortality, fishing mortality and movement among regions, from tags alone.

    This is `Attrition` with fish that move, in continuous time, so that one that leaves its region
    does not count as dead. Rates are per year and lengths in cm. Formulas can also use ``region``,
    which is where the fish is. F is by default that of `Attrition`, with the further term
    ``region * programme``. The equations are in
    `tagbayes.models.tags.equations.paths`.

    Parameters
    ----------
    data : TagData or pandas.DataFrame
        Releases with a ``region``, and returns with a ``recapture_region``; see `read_tags`.

    Examples
    --------
    >>> fish = {"region": ["east"] * 3 + ["west"] * 3, "release_date": 2019,
    ...         "recapture_date": [2019, 2020, None] * 2, "count": [30, 6, 164, 25, 4, 171],
    ...         "recapture_region": ["east", "west", None, "west", "east", None]}
    >>> model = Movement(pd.DataFrame(fish), mixing=0, priors={"reporting": 0.9})
    >>> model.check()["overview"]["Regions"]
    'east, west; 2 routes, between every pair'
    """

    kind = "movement"
    _schema = MovementSettings

    offers = TagModel.offers.plotting(
        Plot(
            "flows",
            "The flows between regions. An arrow's width follows its rate.",
            reports("movement_rate"),
        ),
        Plot("movement_rates", "The rate of moving along each route.", reports("movement_rate")),
    )
