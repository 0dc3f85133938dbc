# The one table of `hj.` names. Editors and type checkers read it, `__init__.py` imports each name from it on
# first use, and the manual's reference lists them. An entry is a relative import with `as`.

import pathlib

from . import estimation as estimation
from . import numerics as numerics
from . import plots as plots
from .api.check import check as check
from .api.estimate import estimate as estimate
from .api.optimize import optimize as optimize
from .api.paths import jacobians as jacobians
from .api.paths import transition as transition
from .api.sample import posterior_mode as posterior_mode
from .api.sample import sample as sample
from .api.shapley import shapley as shapley
from .api.sweep import sweep as sweep
from .core.cache import enable_cache as enable_cache
from .core.distribution import WealthDistribution as WealthDistribution
from .core.errors import AccuracyWarning as AccuracyWarning
from .core.errors import DataError as DataError
from .core.errors import HetjaxError as HetjaxError
from .core.errors import ModelError as ModelError
from .core.errors import SolveError as SolveError
from .core.parameter_keys import get as get
from .core.parameter_keys import parameters as parameters
from .core.parameter_keys import replace as replace
from .core.results import Solution as Solution
from .core.results import Transition as Transition
from .core.schema import Requirement as Requirement
from .core.schema import Section as Section
from .core.schema import parameter as parameter
from .core.schema import setting as setting
from .core.solving import solve as solve
from .core.status import Status as Status
from .engine.aggregate_risk.cycle import business_cycle as business_cycle
from .engine.language.axes import Ages as Ages
from .engine.language.axes import MarkovChain as MarkovChain
from .engine.language.axes import Redrawn as Redrawn
from .engine.language.axes import Types as Types
from .engine.language.choices import crra_utility as crra_utility
from .engine.language.choices import logit as logit
from .engine.language.choices import maximize as maximize
from .engine.language.choices import upper_envelope as upper_envelope
from .engine.language.chosen import Chosen as Chosen
from .engine.language.extensions import Start as Start
from .engine.language.firms import CobbDouglas as CobbDouglas
from .engine.language.grid import AssetGrid as AssetGrid
from .engine.language.grid import interp as interp
from .engine.language.iid_shocks import IidShocks as IidShocks
from .engine.language.moves import Branches as Branches
from .engine.language.moves import Choice as Choice
from .engine.language.moves import Markov as Markov
from .engine.language.moves import Move as Move
from .engine.language.moves import Rebirth as Rebirth
from .engine.language.now import Now as Now
from .engine.language.people import People as People
from .engine.language.solver import Solver as Solver
from .engine.language.step import Step as Step
from .engine.language.step import Utility as Utility
from .engine.language.tail import pareto_exponent as pareto_exponent
from .engine.language.tail import saving_rates_of_the_rich as saving_rates_of_the_rich
from .engine.language.unknown import Unknown as Unknown
from .engine.model import HetModel as HetModel
from .engine.results.steady_state import SteadyState as SteadyState
from .engine.results.transition import TransitionPath as TransitionPath
from .estimation.bayes.priors import Prior as Prior
from .estimation.measuring import moment as moment
from .estimation.sensitivity import sensitivity as sensitivity
from .io.blanchet.demography import read_demography as read_demography
from .io.blanchet.demography import read_survey as read_survey
from .io.blanchet.folder import read_dynamics as read_dynamics
from .io.blanchet.folder import write_dynamics as write_dynamics
from .io.files.model_file import load as load
from .io.files.model_file import presets as presets
from .io.saved import restore as restore
from .io.saved import save as save
from .io.surveys.data_moments import data_moments as data_moments
from .io.targets import read_targets as read_targets
from .models import aiyagari as aiyagari
from .models import kolmogorov as kolmogorov
from .models import portfolio as portfolio
from .models import random_growth as random_growth
from .numerics.bracketed import bracketed_root as bracketed_root
from .policy.compare import compare as compare
from .policy.reform import reform as reform
from .version import __version__ as __version__

_STAMPS_ON_IMPORT: dict[pathlib.Path, tuple[int, ...]]

def _source_stamps() -> dict[pathlib.Path, tuple[int, ...]]: ...
