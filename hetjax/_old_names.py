"""Where modules and names have moved to. Old imports, pickles and saved files all come through here."""

import importlib
import importlib.abc
import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Old module: new module, both below `hetjax`. A package takes its modules with it,
# and a later line may move one of those again.
MODULES = {
    "aiyagari": "models.aiyagari",
    "core.paths": "core.parameter_keys",
    "kolmogorov": "models.kolmogorov",
    "models.kolmogorov.roots": "numerics.roots",
    "numerics.mixture": "numerics.kernels.mixture",
    "numerics.tiles": "numerics.kernels.tiles",
    "portfolio": "models.portfolio",
    "random_growth": "models.random_growth",
}

# Old name: new name, both in their modules as those are called today.
NAMES = {
    "models.aiyagari.budget.Year": "models.aiyagari.budget.Period",
    "models.aiyagari.course.Course": "models.aiyagari.course.TransitionProblem",
    "models.aiyagari.course.Lived": "models.aiyagari.course.PeriodRecord",
    "models.aiyagari.distribution.Flow": "models.aiyagari.distribution.ForwardOperator",
    "models.aiyagari.distribution.Renewal": "models.aiyagari.distribution.StationarySystem",
    "models.aiyagari.distribution.stakes_in": "models.aiyagari.distribution.error_weights_in",
    "models.aiyagari.economy.Assets": "models.aiyagari.parameters.Assets",
    "models.aiyagari.foresight.Beliefs": "models.aiyagari.foresight.ExpectedPrices",
    "models.aiyagari.plan.Plan": "models.aiyagari.plan.TransitionOptions",
    "models.aiyagari.welfare.Welfare": "engine.gains.Welfare",
    "estimation.searching.conclude": "estimation.concluding.conclude",
    "models.kolmogorov.process.Year": "models.kolmogorov.process.Period",
    "numerics.aggregation.Aggregation": "numerics.aggregation.CoarsePreconditioner",
    "numerics.arrays.stored": "numerics.kernels.barrier.fusion_barrier",
    "numerics.fixed_point.Slope": "numerics.fixed_point.LinearOperator",
    "numerics.frozen": "numerics.implicit.stop_gradient",
    "models.portfolio.economy.Assets": "models.portfolio.parameters.Assets",
    "models.portfolio.economy.Grid": "models.portfolio.parameters.Grid",
    "models.portfolio.economy.Labor": "models.portfolio.parameters.Labor",
    "models.portfolio.economy.Output": "models.portfolio.parameters.Output",
    "models.portfolio.economy.Preferences": "models.portfolio.parameters.Preferences",
    "models.portfolio.equilibrium.Year": "models.portfolio.equilibrium.Period",
    "models.random_growth.economy.Diversified": "models.random_growth.parameters.Diversified",
    "models.random_growth.economy.Family": "models.random_growth.parameters.Family",
    "models.random_growth.economy.Grid": "models.random_growth.parameters.Grid",
    "models.random_growth.economy.Start": "models.random_growth.parameters.Start",
    "models.random_growth.year.Year": "models.random_growth.year.Period",
}


def current_module(module: str) -> str:
    """The name today of what was `module`, which may not have moved."""
    for old, new in MODULES.items():
        if f"{module}.".startswith(f"hetjax.{old}."):
            module = module.replace(old, new, 1)
    return module


def current(module: str, name: str) -> tuple[str, str]:
    """The module and name today of what was `name` in `module`."""
    module = current_module(module)
    if module.startswith("hetjax.") and (new := NAMES.get(f"{module.removeprefix('hetjax.')}.{name}")):
        module, _, name = f"hetjax.{new}".rpartition(".")
    return module, name


class _Alias(importlib.abc.Loader):
    """Files a module under its old name too. It is one object, so its classes are not defined twice."""

    def exec_module(self, module: ModuleType) -> None:
        old, new = module.__name__, current_module(module.__name__)
        sys.modules[old] = importlib.import_module(new)
        # A later import of one of these would replace a function of the same name in the package.
        for name in [name for name in sys.modules if name.startswith(f"{new}.")]:
            sys.modules.setdefault(name.replace(new, old, 1), sys.modules[name])


class _WithOldNames(SourceFileLoader):
    """Adds `__getattr__` from outside, as a type checker that saw one would accept any misspelt name."""

    def exec_module(self, module: ModuleType) -> None:
        def moved(name: str) -> Any:
            if (place := current(module.__name__, name)) == (module.__name__, name):
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(importlib.import_module(place[0]), place[1])

        vars(module)["__getattr__"] = moved
        super().exec_module(module)


class _Finder(importlib.abc.MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("hetjax."):
            return None
        if (new := current_module(name)) != name:
            return importlib.util.find_spec(new) and ModuleSpec(name, _Alias())
        if not any(f"hetjax.{old}".rpartition(".")[0] == name for old in NAMES):
            return None
        if (spec := PathFinder.find_spec(name, path)) and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path)
        return spec


# First, or the usual finder would run a moved package's files again under their old names.
sys.meta_path.insert(0, _Finder())
