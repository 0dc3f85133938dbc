"""`hank` and `two-asset` against sequence-jacobian: steady states, Jacobians, the likelihood and sampling."""

import resource
import time
from typing import Any

import jax
import numpy as np

import hetjax as hj
from benchmarks import peer_hank
from benchmarks.measure import Ratio, in_turn, timed
from hetjax.api.sample import posterior_of
from hetjax.estimation.bayes.chains import Run
from hetjax.estimation.bayes.draws import Draws
from hetjax.estimation.bayes.mixture import Mixture
from hetjax.estimation.bayes.peaks import Peak, PeakSearch
from hetjax.estimation.bayes.posterior import compiled_density_and_gradient

PERIODS, QUARTERS = 300, 156
SHOCKS = {"monetary.shock": "rstar", "firms.productivity": "Z", "firms.markup": "mu"}
SERIES = {"output": "Y", "inflation": "pi", "interest_rate": "r"}
PROCESSES = dict(zip(SHOCKS, ({"persistence": 0.7, "sd": sd} for sd in (0.002, 0.005, 0.01)), strict=True))
PRIORS: dict[str, Any] = {
    "preferences.crra": ("gamma", 2, 0.3),
    "preferences.frisch": ("gamma", 0.5, 0.1),
    "earnings.persistence": ("beta", 0.966, 0.008),
    "earnings.persistent_sd": ("gamma", 0.5, 0.05),
    "firms.phillips_slope": ("gamma", 0.1, 0.03),
    "monetary.inflation_weight": ("gamma", 1.5, 0.1),
    **{f"shocks.{key}.persistence": ("beta", 0.6, 0.12) for key in SHOCKS},
    **{f"shocks.{key}.sd": ("gamma", it["sd"], it["sd"] / 2) for key, it in PROCESSES.items()},
}
# The four of the households, as sequence-jacobian names them.
HOUSEHOLDS = {"eis": 0.5, "frisch": 0.5, "rho_s": 0.966, "sigma_s": 0.5}


def steady_states(name: str, example: peer_hank.Example, moment: str, theirs_called: str) -> Ratio:
    """Return the time of a preset's steady state, against that of sequence-jacobian's `example`.

    The errors are relative ones in a `moment`, against twice our nodes on each grid.
    """
    ours, theirs = in_turn(lambda: hj.solve(hj.load(name)), example.steady_state, rounds=2, pause=0.3)
    steady = ours.value
    finer = hj.replace(steady.economy, steady.economy.finer_grids())
    exact = hj.solve(finer, guess=steady, tolerance=1e-7, check=False).moments[moment]
    errors = [
        abs(float(found / exact) - 1) for found in (steady.moments[moment], theirs.value[theirs_called])
    ]
    return Ratio(
        f"{name}: steady state", "sequence-jacobian", ours.warm, theirs.warm, 10, ours.first, *errors
    )


def jacobians(economy: Any, example: peer_hank.Example) -> Ratio:
    """Return the time of an `economy`'s Jacobians, against those of sequence-jacobian's `example`."""
    steady, other, keys = hj.solve(economy), example.steady_state(), list(SHOCKS)[:2]
    # The same aggregates of households as the peer's, and every price.
    names = [*steady.prices, "consumption"]
    ours, theirs = in_turn(
        lambda: hj.jacobians(steady, PERIODS).matrices(names, keys),
        lambda: example.jacobians(other, [SHOCKS[key] for key in keys]),
        rounds=2,
        pause=0.3,
    )
    return Ratio(f"{economy.name}: all Jacobians", "sequence-jacobian", ours.warm, theirs.warm, 6, ours.first)


def peers_likelihood(example: peer_hank.Example, data: dict[str, Any]) -> tuple[float, float]:
    """Return the seconds that sequence-jacobian takes for one likelihood, and for its gradient.

    The gradient is by forward differences that redo only what each parameter moves.
    """
    from sequence_jacobian import estimation

    series, steady = np.transpose([data[name] for name in SERIES]), example.steady_state()

    def responses(steady: Any, **options: Any) -> Any:
        return example.jacobians(steady, list(SHOCKS.values()), outputs=list(SERIES.values()), **options)

    def density(found: Any) -> float:
        paths = [
            [found[it][shock] @ 0.7 ** np.arange(PERIODS) for shock in SHOCKS.values()]
            for it in SERIES.values()
        ]
        sds = np.array([process["sd"] for process in PROCESSES.values()])
        return estimation.log_likelihood(
            series, estimation.all_covariances(np.transpose(paths, (2, 0, 1)), sds)
        )

    def whole(**changes: float) -> float:
        return density(responses(example.steady_state(beta=steady["beta"], vphi=steady["vphi"], **changes)))

    kept, found = (
        example.model.partial_jacobians(steady, [*example.unknowns, *SHOCKS.values()], T=PERIODS),
        responses(steady),
    )

    def gradient() -> list[float]:
        slopes = [whole(**{name: 1.0001 * value}) for name, value in HOUSEHOLDS.items()]
        return [
            whole(),
            *slopes,
            *(density(responses(steady, Js=kept)) for _ in range(2)),
            *map(density, [found] * 6),
        ]

    return timed(lambda: whole(eis=0.52), 2).warm, timed(gradient, 1).warm


def random_walk_yield(covariance: np.ndarray) -> float:
    """Return the effective draws for each draw of the best-tuned random walk, in its worst parameter.

    The walk is on a normal posterior with this `covariance`.

    The peer's likelihood is too slow for a run of this length, and a posterior that is not normal yields
    less.
    """
    random, count, length = np.random.default_rng(0), len(covariance), 50_000
    place, rows = random.normal(size=(4, count)), []
    for _ in range(length):
        trial = place + 2.38 / count**0.5 * random.normal(size=place.shape)
        accepted = np.log(random.random(4)) < ((place**2).sum(1) - (trial**2).sum(1)) / 2
        rows.append(place := np.where(accepted[:, None], trial, place))
    draws = np.linalg.cholesky(covariance) @ np.transpose(rows, (1, 2, 0))
    return min(Draws({str(i): draws[:, i] for i in range(count)}, {}).effective_draws.values()) / (4 * length)


def estimation(example: peer_hank.Example) -> list[Ratio]:
    """Return the times of `hank`'s likelihood gradient and of an effective draw, against the peer's."""
    economy = hj.load("hank")
    data = hj.business_cycle(hj.solve(economy), PROCESSES, SERIES).simulate(jax.random.key(0), QUARTERS)
    posterior = posterior_of(economy, PRIORS, None, PROCESSES, data)
    (found,) = PeakSearch(posterior, lambda _: None, in_values=False).peaks(1)
    gradient = timed(
        lambda: compiled_density_and_gradient(found.posterior, found.position + 0.3, np.asarray(1.0)), 5
    )
    one, differences = peers_likelihood(example, data)

    (root,) = Mixture.of([found]).roots
    walk = one / random_walk_yield(root @ root)
    return [
        Ratio("hank: the likelihood and its gradient", "differences", gradient.warm, differences, 25),
        Ratio("hank: an effective draw", "a random walk", seconds_an_effective_draw(found), walk, 50),
    ]


def seconds_an_effective_draw(peak: Peak, warmup: int = 150, draws: int = 300) -> float:
    """Return the processor's seconds for each effective draw of the worst parameter, around a `peak`.

    As for the random walk, the warm-up does not count.
    """
    run, clock = Run.of(peak.posterior, Mixture.of([peak]), chains=2, seed=0), {}
    for done in run.advancing(peak.posterior, 0, warmup, draws, 0.8, lambda _: None):
        clock[done] = time.process_time()
    kept = {str(i): run.rows[:, warmup:, i] for i in range(len(peak.position))}
    return (clock[warmup + draws] - clock[warmup]) / min(Draws(kept, {}).effective_draws.values())


def two_asset_gradient() -> Ratio:
    """Return the peak memory of the gradient of `two-asset`'s likelihood, against 8 GB."""
    economy, keys = (
        hj.replace(hj.load("two-asset"), peer_hank.SMALL_GRIDS),
        [key for key in PRIORS if key.startswith(("pref", "earn", "firms", "mon"))],
    )
    shocks = dict(zip((*list(SHOCKS)[:2], "government.spending"), PROCESSES.values(), strict=True))
    data = dict(zip(SERIES, 0.003 * np.random.default_rng(0).normal(size=(3, QUARTERS)), strict=True))

    def likelihood(values: dict[str, Any], shocks: Any) -> Any:
        return hj.business_cycle(hj.solve(hj.replace(economy, values)), shocks, SERIES).log_likelihood(data)

    slopes = jax.jit(jax.grad(likelihood, (0, 1)))({key: hj.get(economy, key) for key in keys}, shocks)
    assert np.isfinite(jax.tree.leaves(slopes)).all()
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return Ratio("two-asset: that gradient, peak GB", "8 GB", used, 8.0, 1)


def run() -> list[Ratio]:
    """Return the ratios of `hank` and `two-asset`."""
    memory, one_asset = two_asset_gradient(), peer_hank.one_asset()
    return [
        steady_states("hank", one_asset, "beta", "beta"),
        jacobians(hj.load("hank"), one_asset),
        # With half of either number of nodes, the peer's χ₁ is 2% off or more.
        steady_states("two-asset", peer_hank.two_assets(100, 280, top=200), "adjustment_cost", "chi1"),
        jacobians(hj.replace(hj.load("two-asset"), peer_hank.SMALL_GRIDS), peer_hank.two_assets()),
        *estimation(one_asset),
        memory,
    ]
