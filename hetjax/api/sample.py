"""The functions `posterior_mode`, `sample` and `posterior_cycles`, which take files as well as values."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from hetjax.api.estimate import columns_of, targets_of
from hetjax.core import labels
from hetjax.core.errors import AccuracyWarning, ModelError, kind_of
from hetjax.core.progress import progress as progress_line
from hetjax.engine.aggregate_risk.cycle import BusinessCycle, business_cycle
from hetjax.estimation.bayes.chains import Run
from hetjax.estimation.bayes.draws import Draws
from hetjax.estimation.bayes.marginal_likelihood import log_marginal_likelihood
from hetjax.estimation.bayes.mixture import Mixture
from hetjax.estimation.bayes.mode import Mode, mode
from hetjax.estimation.bayes.nuts import STATISTICS
from hetjax.estimation.bayes.peaks import STARTS, PeakSearch
from hetjax.estimation.bayes.posterior import (
    NOISE,
    Distance,
    Likelihood,
    Posterior,
    log_densities,
)
from hetjax.estimation.bayes.priors import Prior
from hetjax.estimation.gmm.weights import square_root, weight_matrix
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.moments import OwnMoments
from hetjax.io.files.archive import File
from hetjax.io.files.checkpoint import SampleCheckpoint, on_stored_grids

_LIMITS = {
    "draws": (4, 10**6),
    "warmup": (0, 10**6),
    "chains": (1, 256),
    "seed": (0, 2**31),
    "starts": (1, 10**4),
    "count": (1, 10**4),
}
_BAR = 20


def posterior_mode(
    model: Any,
    priors: Mapping[str, Any],
    targets: Any = None,
    *,
    shocks: Mapping[str, Any] | None = None,
    data: Any = None,
    measurement_sd: Mapping[str, Any] | None = None,
    periods: int = 300,
    weights: Any = None,
    moments: OwnMoments | None = None,
    path: Mapping[str, Any] | File | None = None,
    options: Mapping[str, Any] | None = None,
    starts: int = STARTS,
    progress: bool = True,
) -> Mode:
    """Return the parameters at which the posterior is highest, with standard errors from its curvature.

    Give `shocks` and `data` for a business cycle's likelihood, or `targets` for a quasi-likelihood of
    moments.

    Args:
        model: The model, whose own values are the first start.
        priors: Dotted paths, each with an `hj.Prior`, a tuple such as ("gamma", 2, 0.5), or (low, high).
            `shocks.monetary.shock.sd` is a number of a shock, and `measurement_sd.output` an error's sd.
        targets: Targets, as for `estimate`. The log likelihood is minus half of that loss.
        shocks: Shocks, as for `business_cycle`. A `persistence` or an `sd` that has a prior may be left out.
        data: Series of deviations by the moment's name: a mapping, a data frame or a file.
        measurement_sd: The standard deviation of the error in each series that has one.
        periods: The horizon of the business cycle.
        weights: As for `estimate`, but "optimal" by default if the targets have standard errors.
        moments: Functions of the solution by name, to be used as targets.
        path: A path, as for `estimate`.
        options: Arguments for the model's `solve` or `transition`.
        starts: How many searches there are. All but the first start at points spread over the priors.
        progress: Whether a terminal shows how the search goes.
    """
    _check_counts(starts=starts)
    cycle = {"shocks": shocks, "data": data, "measurement_sd": measurement_sd, "periods": periods}
    posterior = posterior_of(
        model, priors, targets, **cycle, weights=weights, moments=moments, path=path, options=options
    )
    with progress_line("Finding the mode", show=progress) as show:
        show("compiling")
        return _warned(mode(posterior, starts, show))


def sample(
    model: Any,
    priors: Mapping[str, Any],
    targets: Any = None,
    *,
    draws: int = 1000,
    warmup: int = 300,
    chains: int = 4,
    starts: int = STARTS,
    seed: int = 0,
    target_acceptance: float = 0.8,
    checkpoint: File | None = None,
    resume: bool = True,
    progress: bool = True,
    **likelihood: Any,
) -> Draws:
    """Return draws from the posterior, by NUTS with jumps between peaks. Chains share the cores or devices.

    Where the model is costly to solve, NUTS moves on an approximation, and one exact solve tests each draw.

    Args:
        model: The model, whose own values start the first search for a peak.
        priors: The priors, as for `posterior_mode`.
        targets: The targets of a quasi-likelihood, if there are no data.
        draws: The number of draws that each chain keeps.
        warmup: The number of draws that each chain makes first, to tune its step.
        chains: The number of chains.
        starts: The number of searches for peaks, as for `posterior_mode`.
        seed: The seed of the draws.
        target_acceptance: The acceptance rate that the warm-up aims at. A higher one means smaller steps.
            It is raised to 0.97 if the warm-up itself diverges, and to 0.99 on a quick approximation.
        checkpoint: A file that is written every few seconds.
        resume: Whether the same call goes on from that file. It may ask for more draws.
        progress: Whether a terminal shows a progress bar.
        **likelihood: The other arguments of `posterior_mode`, such as `shocks` and `data`.
    """
    _check_counts(draws=draws, warmup=warmup, chains=chains, seed=seed, starts=starts)
    if not 0 < target_acceptance < 1:
        raise ModelError(f"must be between 0 and 1, not {target_acceptance:g}", "target_acceptance")
    posterior = posterior_of(on_stored_grids(model, checkpoint, resume), priors, targets, **likelihood)
    settings = {"warmup": warmup, "chains": chains, "seed": seed, "target_acceptance": target_acceptance}
    kept = None if checkpoint is None else _checkpoint(checkpoint, posterior, settings)
    with progress_line("Sampling", show=progress) as show:
        show("compiling")
        if kept and kept.resumes(resume):
            run = kept.load()
            posterior, (position, height) = posterior.near(run.centre), run.last_draw
            if not np.isclose(log_densities(posterior, [position])[0], height, rtol=1e-6, atol=1e-3):
                raise kept.refusal("at its last draw, the model now gives another density")
        else:
            mixture = Mixture.of(PeakSearch(posterior, show, in_values=False).peaks(starts))
            finer, _ = posterior.check_grids(posterior.values(mixture.centres[0]))
            if finer is not posterior:
                posterior, mixture = finer, Mixture.of(PeakSearch(finer, show, in_values=False).peaks(starts))
                kept = None if checkpoint is None else _checkpoint(checkpoint, posterior, settings)
            # A resumed run finds this guess in the same way, and so goes on to the same draws.
            posterior = posterior.near(mixture.centres[0])
            run = Run.of(posterior, mixture, chains, seed)
        for done in run.advancing(posterior, seed, warmup, draws, target_acceptance, show):
            bar = "█" * (_BAR * done // (warmup + draws))
            show(f"{bar:░<{_BAR}} {done} of {warmup + draws}{', warming up' * (done < warmup)}")
            if kept:
                kept.save(run)
        show("finding the marginal likelihood")
        evidence = log_marginal_likelihood(posterior, run, warmup, draws, seed)
        show("checking the model at the draws")
        found = _draws(posterior, run.rows[:, warmup : warmup + draws], list(priors), evidence)
    return _warned(found)


def posterior_cycles(
    draws: Draws,
    model: Any,
    shocks: Mapping[str, Any],
    of: Iterable[str],
    *,
    count: int = 100,
    periods: int = 300,
) -> list[BusinessCycle]:
    """Return the business cycle at each of `count` draws, from which any of its results gets a band.

    Args:
        draws: The result of `hj.sample`. The draws that are used are evenly spaced through its chains.
        model: The model that was sampled.
        shocks: Its shocks, as they were given to `hj.sample`.
        of: The names of the moments, as for `business_cycle`. They need not be those of the data.
        count: How many draws are used.
        periods: The horizon of each cycle.
    """
    _check_counts(count=count)
    if not isinstance(draws, Draws):
        raise ModelError(f"must be the result of hj.sample, not {type(draws).__name__}", "draws")
    means = {key: mean for key, mean in draws.mean.items() if not key.startswith(NOISE)}
    keys, mean = list(means), np.array(list(means.values()))
    shocks, names = _completed_shocks(shocks, means), [of] if isinstance(of, str) else list(of)
    moment_map = MomentMap.of(model, keys, (), shocks=shocks, periods=periods).on_grids_for([mean])
    guess, total = moment_map.solve(mean), draws.statistics["steps"].size

    def cycle_at(index: int) -> BusinessCycle:
        values = np.array([draws[key].flat[index] for key in keys])
        point = moment_map.solve(values, guess.result if guess.ok else None)
        if not point.ok:
            raise point.error()
        return business_cycle(point.result, moment_map.scenario(values).shocks or {}, names, periods)

    return [cycle_at(index) for index in np.linspace(0, total - 1, min(count, total)).astype(int)]


def _check_counts(**counts: Any) -> None:
    """Raise unless each of the `counts` is a whole number within its limits."""
    for name, count in counts.items():
        least, most = _LIMITS[name]
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or not least <= count <= most:
            raise ModelError(f"must be a whole number from {least} to {most:,}, not {count!r}", name)


def _draws(posterior: Posterior, rows: np.ndarray, keys: list[str], evidence: tuple[float, float]) -> Draws:
    """Return the result that a run's `rows` give, with its parameters in the order of `keys`.

    The `evidence` is the log marginal likelihood and its standard error.
    """
    count, kinds = len(keys), {"steps": int, "diverged": bool, "unsolved": bool}
    values = np.asarray(posterior.values(rows[..., :count]))
    statistics: dict[str, np.ndarray] = {
        name: rows[..., count + i].astype(kinds.get(name, float)) for i, name in enumerate(STATISTICS)
    }
    # The chains move in coordinates, whose density is the posterior's times the slopes.
    statistics["log_density"] -= np.log(posterior.slopes(values)).sum(-1)
    notes = _model_warnings(posterior, values.reshape(-1, count), statistics["log_density"].ravel())
    places = {key: posterior.keys.index(key) for key in keys}
    parameters = {key: values[..., place] for key, place in places.items()}
    priors = {key: posterior.priors[place] for key, place in places.items()}
    return Draws(parameters, statistics, notes, priors, *evidence)


def _model_warnings(posterior: Posterior, values: np.ndarray, heights: np.ndarray) -> tuple[str, ...]:
    """Return each kind of warning that the model gives at the highest draw, or at a parameter's 5% or 95%."""
    ranks = [len(values) // 20, -1 - len(values) // 20]
    moving = [i for i, key in enumerate(posterior.moment_map.paths) if not key.startswith("shocks.")]
    highest = int(heights.argmax())
    found: dict[str, str] = {}
    for draw in dict.fromkeys([highest, *values[:, moving].argsort(0)[ranks].ravel().tolist()]):
        where = "" if draw == highest else f"At the draw {posterior.listed(values[draw])}, the model warns: "
        for message in posterior.model_warnings(values[draw]):
            found.setdefault(kind_of(message), where + message)
    return tuple(found.values())


def posterior_of(
    model: Any,
    priors: Mapping[str, Any],
    targets: Any,
    shocks: Mapping[str, Any] | None = None,
    data: Any = None,
    measurement_sd: Mapping[str, Any] | None = None,
    periods: int = 300,
    weights: Any = None,
    moments: OwnMoments | None = None,
    path: Mapping[str, Any] | File | None = None,
    options: Mapping[str, Any] | None = None,
) -> Posterior:
    """Return the posterior that these arguments of `posterior_mode` describe."""
    if not isinstance(priors, Mapping) or not priors:
        raise ModelError("must map at least one dotted path to its prior", "priors")
    if (targets is None) == (data is None) or (data is not None and shocks is None):
        raise ModelError("A posterior needs either targets, or shocks and data.")
    given = {key: Prior.of(prior, key) for key, prior in priors.items()}
    noisy = [key for key in given if key.startswith(NOISE)]
    if data is None and (noisy or measurement_sd):
        raise ModelError("is for data. A target has its standard error instead", "measurement_sd")
    medians = {key: float(prior.quantile(0.5)) for key, prior in given.items()}
    paths, shocks = [key for key in given if key not in noisy], _completed_shocks(shocks, medians)
    targets = None if targets is None else targets_of(targets, moments or {})
    names = () if targets is None else targets.names
    moment_map = MomentMap.of(model, paths, names, moments, columns_of(path, model), options, shocks, periods)
    likelihood: Distance | Likelihood
    if targets is None:
        noise = {key.removeprefix(NOISE): medians[key] for key in noisy}
        noise |= {name: sd for name, sd in labels.as_mapping(measurement_sd or {}, NOISE[:-1]).items() if sd}
        likelihood = Likelihood.of(_series(data), noise, len(shocks or ()))
    else:
        usual = "scales" if targets.variance() is None else "optimal"
        likelihood = Distance(
            targets.values, square_root(weight_matrix(usual if weights is None else weights, targets))
        )
    return Posterior(moment_map, likelihood, (*paths, *noisy), tuple(given[key] for key in (*paths, *noisy)))


def _completed_shocks(shocks: Any, values: Mapping[str, float]) -> Any:
    """Return the `shocks`, with each number that is left out taken from the parameters' `values`."""
    if not isinstance(shocks, Mapping):
        return shocks
    found = dict(shocks)
    for shock, process in shocks.items():
        keys = {part: f"shocks.{shock}.{part}" for part in ("persistence", "sd")}
        known = {part: values[key] for part, key in keys.items() if key in values}
        found[shock] = known | dict(process) if isinstance(process, Mapping) else process
    return found


def _series(data: Any) -> Any:
    """Return the series in `data`, which are read from it if it is a file."""
    if not isinstance(data, str | PathLike):
        return data
    from hetjax.io.series_file import read_series

    return read_series(data)


def _checkpoint(file: File, posterior: Posterior, settings: Mapping[str, Any]) -> SampleCheckpoint:
    """Return the checkpoint in `file` of a sampler with this `posterior` and these `settings`."""
    moment_map = posterior.moment_map
    problem = {
        "priors": [posterior.keys, [dataclasses.astuple(prior) for prior in posterior.priors]],
        "data or targets": [moment_map.names, posterior.likelihood],
        "shocks, path or options": [
            moment_map.shocks,
            moment_map.periods,
            moment_map.path,
            moment_map.options,
        ],
    }
    return SampleCheckpoint(file, moment_map.model, {**problem, **settings})


def _warned(found: Any) -> Any:
    """Issue each warning of the result `found`, and return that result."""
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return found
