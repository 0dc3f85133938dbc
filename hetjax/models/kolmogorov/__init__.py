"""Blanchet's method: drift and mobility from a series of wealth distributions, and what taxes do to them."""

from hetjax.models.kolmogorov.binning import bin_microdata
from hetjax.models.kolmogorov.counterfactual import counterfactuals, reform_estate_tax, scenarios
from hetjax.models.kolmogorov.decomposition import consumption_by_group, decompose
from hetjax.models.kolmogorov.demography import Demography
from hetjax.models.kolmogorov.drivers import History, history
from hetjax.models.kolmogorov.dynamics import Dynamics, estimate_dynamics
from hetjax.models.kolmogorov.forward_equation import WealthPath, forward
from hetjax.models.kolmogorov.laffer import laffer_curve, peak, peak_grid
from hetjax.models.kolmogorov.long_run import Baseline, TaxedEconomy, long_run_economy
from hetjax.models.kolmogorov.observations import EstateTax, Observations
from hetjax.models.kolmogorov.pareto_tail import ParetoTail, tail_at
from hetjax.models.kolmogorov.particles import rank_mobility, simulate, simulated_mobility
from hetjax.models.kolmogorov.persons import Lives, event_tables, simulate_people
from hetjax.models.kolmogorov.population import Survey
from hetjax.models.kolmogorov.process import Process
from hetjax.models.kolmogorov.settings import Bandwidths
from hetjax.models.kolmogorov.synthetic import example, true_consumption
from hetjax.models.kolmogorov.taxes import Responses, WealthTax
from hetjax.models.kolmogorov.uncertainty import bootstrap, robustness

__all__ = [
    "Bandwidths", "Baseline", "Dynamics", "EstateTax", "History", "Observations", "ParetoTail", "Process",
    "Responses", "TaxedEconomy", "WealthPath", "WealthTax", "bin_microdata", "bootstrap",
    "consumption_by_group", "counterfactuals", "decompose", "estimate_dynamics", "example", "forward",
    "history", "laffer_curve", "long_run_economy", "peak", "peak_grid", "rank_mobility", "reform_estate_tax",
    "robustness", "scenarios", "simulate", "simulated_mobility", "tail_at", "true_consumption",
    "Demography", "Lives", "Survey", "event_tables", "simulate_people",
]  # fmt: skip
