"""Everything that a model, a part or a growth curve of your own is built from.

The manual's page on extending tagbayes shows each of these in use.
"""

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.observations import observe_binomial, observe_rows
from tagbayes.components.priors.names import Quantity
from tagbayes.components.priors.variables import Variables
from tagbayes.data.records import Records, open_table, whole_numbers
from tagbayes.inference.problem import Layout
from tagbayes.models.experiment import AbstractExperiment, bands
from tagbayes.models.joint.parameters import Parameters
from tagbayes.models.offers import Offers, Plot

__all__ = [
    "AbstractExperiment",
    "GrowthCurve",
    "Layout",
    "Offers",
    "Parameters",
    "Plot",
    "Quantity",
    "Records",
    "Variables",
    "bands",
    "observe_binomial",
    "observe_rows",
    "open_table",
    "whole_numbers",
]
