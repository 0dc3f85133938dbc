"""The present names of classes that saved files know by older ones."""

# Old module: new module, both below `hetjax`. A package takes its modules with it.
_MODULES = {
    "aiyagari": "models.aiyagari",
    "kolmogorov": "models.kolmogorov",
    "portfolio": "models.portfolio",
    "random_growth": "models.random_growth",
    "engine.axes": "engine.language.axes",
    "engine.channels": "engine.jacobians.channels",
    "engine.cycle": "engine.aggregate_risk.cycle",
    "engine.firms": "engine.language.firms",
    "engine.gains": "engine.welfare.gains",
    "engine.grid": "engine.language.grid",
    "engine.path_split": "engine.results.path_split",
    "engine.profiles": "engine.statistics.profiles",
    "engine.social": "engine.welfare.social",
    "attribution": "api.shapley",
    "checking": "api.check",
    "estimation.comparing": "policy.compare",
    "estimation.draws": "estimation.bayes.draws",
    "estimation.fit": "estimation.gmm.result",
    "estimation.inference": "estimation.gmm.inference",
    "estimation.mixture": "estimation.bayes.mixture",
    "estimation.mode": "estimation.bayes.mode",
    "estimation.optimum": "policy.optimum",
    "estimation.peaks": "estimation.bayes.peaks",
    "estimation.priors": "estimation.bayes.priors",
    "estimation.reforms": "policy.reform",
    "estimation.uncertainty": "estimation.gmm.uncertainty",
    "io.wealth": "io.surveys",
}

# Old class: new class, after `_MODULES` has been applied.
_CLASSES = {
    "engine.equations.Solver": "engine.language.solver.Solver",
    "engine.transition.equations.Course": "engine.transition.equations.PathEquations",
    "engine.transition.equations.Record": "engine.transition.equations.PathRecord",
    "engine.transition.search.Foresight": "engine.transition.search.ForesightSolution",
    "engine.welfare.social.Worth": "engine.welfare.social.LifetimeUtility",
    "models.aiyagari.economy.Assets": "models.aiyagari.parameters.Assets",
    "models.aiyagari.government.Government": "models.aiyagari.parameters.Government",
    "models.aiyagari.policy.Policy": "engine.language.policy.Policy",
    "models.aiyagari.steady.ByState": "models.aiyagari.moments.ByState",
    "models.aiyagari.technology.FullPrices": "models.aiyagari.technology.Prices",
    "models.aiyagari.welfare.Welfare": "engine.welfare.gains.Welfare",
    "models.kolmogorov.process.Year": "models.kolmogorov.process.ProcessYear",
    "models.portfolio.economy.Assets": "models.portfolio.parameters.Assets",
    "models.portfolio.economy.Grid": "models.portfolio.parameters.Grid",
    "models.portfolio.economy.Labor": "models.portfolio.parameters.Labor",
    "models.portfolio.economy.Output": "models.portfolio.parameters.Output",
    "models.portfolio.economy.Preferences": "models.portfolio.parameters.Preferences",
    "models.portfolio.equilibrium.Period": "models.portfolio.equilibrium.EquilibriumYear",
    "models.portfolio.equilibrium.Year": "models.portfolio.equilibrium.EquilibriumYear",
    "models.random_growth.economy.Diversified": "models.random_growth.parameters.Diversified",
    "models.random_growth.economy.Family": "models.random_growth.parameters.Family",
    "models.random_growth.economy.Grid": "models.random_growth.parameters.Grid",
    "models.random_growth.economy.Start": "models.random_growth.parameters.Start",
    "models.random_growth.year.Year": "models.random_growth.yearly_operator.YearlyOperator",
    "numerics.aggregation.Aggregation": "numerics.aggregation.CoarsePreconditioner",
    "models.kolmogorov.process.Period": "models.kolmogorov.process.ProcessYear",
    "models.portfolio.population.Holdings": "models.portfolio.distribution.Holdings",
    "models.random_growth.year.Period": "models.random_growth.yearly_operator.YearlyOperator",
}


def current_name(module: str, name: str) -> tuple[str, str]:
    """Return today's module and name of the class that a file calls `name` in `module`."""
    for old, new in _MODULES.items():
        if f"{module}.".startswith(f"hetjax.{old}."):
            module = module.replace(old, new, 1)
    if module.startswith("hetjax.") and (moved := _CLASSES.get(f"{module.removeprefix('hetjax.')}.{name}")):
        module, _, name = f"hetjax.{moved}".rpartition(".")
    return module, name
