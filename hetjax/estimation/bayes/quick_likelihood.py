"""The likelihood of series in a surrogate, from a few numbers that stand for the model's Jacobians.

Over all the likely parameters, a shock's path is a combination of a few shapes, and so is each response.
The numbers are the `loadings` of the responses to the shocks' shapes, by [shape of response, series, shock,
shape of shock].
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError, SolveError
from hetjax.engine.aggregate_risk.logs import matrices_of
from hetjax.engine.aggregate_risk.observations import checked_noise
from hetjax.engine.aggregate_risk.shocks import after_an_innovation
from hetjax.estimation.bayes.posterior import Posterior
from hetjax.estimation.bayes.windows import Windows

_SHOCK_SHAPES, _RESPONSE_SHAPES = 10, 40
# Windows are doubled from this length, until their error in the log likelihood varies by less than this.
_SHORTEST_WINDOW, _WINDOW_ERROR = 16, 0.1
# That is tried at so many points, of which the likelier half counts.
_TRIED_POINTS = 24


class QuickLikelihood(NamedTuple):
    """What turns loadings into a likelihood.

    Attributes:
        shock_shapes: Orthonormal paths, by [shock, period, shape].
        response_shapes: Orthonormal responses, by [period, shape].
        windows: The data.
    """

    shock_shapes: Any
    response_shapes: Any
    windows: Windows

    @classmethod
    def fit(
        cls, posterior: Posterior, values: np.ndarray, shapes: np.ndarray, responses: np.ndarray
    ) -> tuple["QuickLikelihood", np.ndarray]:
        """Return the likelihood that suits the rows of `values`, and the loadings at each.

        `responses` holds each row's `responses_to` the shocks' `shapes`.
        """
        sizes = np.sqrt((responses**2).sum((0, 1, 4), keepdims=True))
        columns = (responses / np.where(sizes > 0, sizes, 1.0)).swapaxes(0, 1).reshape(responses.shape[1], -1)
        response_shapes = np.linalg.eigh(columns @ columns.T)[1][:, -_RESPONSE_SHAPES:]
        loadings = np.einsum("tk,nt...->nk...", response_shapes, responses, optimize=True)
        series = np.column_stack(list(_series(posterior).values()))
        whole = cls(jnp.asarray(shapes), jnp.asarray(response_shapes), Windows.of(series, len(series)))

        def heights(likelihood: "QuickLikelihood") -> np.ndarray:
            pairs = zip(loadings[:_TRIED_POINTS], values, strict=False)
            return np.array([_log_density(likelihood, posterior, *pair) for pair in pairs])

        exact, length = heights(whole), _SHORTEST_WINDOW
        likelier = exact >= np.median(np.nan_to_num(exact, nan=-np.inf))
        while length < len(series) and (windows := Windows.of(series, length)).work < whole.windows.work:
            quick = whole._replace(windows=windows)
            if np.std((heights(quick) - exact)[likelier]) < _WINDOW_ERROR:
                return quick, loadings
            length *= 2
        return whole, loadings

    def log_density(self, posterior: Posterior, loadings: Array, values: Array) -> Array:
        """Return about the log likelihood of the `posterior`, with these `loadings` at these `values`."""
        weights = jnp.einsum("st,stp->sp", _shock_paths(posterior, values), self.shock_shapes)
        responses = jnp.tensordot(self.response_shapes, (loadings * weights).sum(-1), 1)
        errors = getattr(posterior.likelihood, "noise", {}) | posterior.noise(values)
        return self.windows.log_density(responses, checked_noise(errors, _series(posterior), len(weights)))


_log_density = compiled(QuickLikelihood.log_density)


def shock_shapes(posterior: Posterior, values: np.ndarray) -> np.ndarray:
    """Return the principal components of each shock's paths at the rows of `values`."""
    paths = np.asarray(jax.jit(jax.vmap(lambda row: _shock_paths(posterior, row)))(values))
    return np.linalg.svd(paths.transpose(1, 2, 0))[0][..., :_SHOCK_SHAPES]


def responses_to(shapes: np.ndarray, posterior: Posterior, values: np.ndarray) -> np.ndarray | None:
    """Return the responses to the shocks' `shapes`, by [period, series, shock, shape], at these `values`.

    The result is None if the model has no solution there.
    """
    shocks = _in_order(posterior.moment_map.shocks)
    try:
        if (steady := posterior.solution(values)) is None:
            return None
        matrices = matrices_of(steady, tuple(_series(posterior)), tuple(shocks), posterior.moment_map.periods)
    except (SolveError, ModelError):
        return None
    jacobians = np.array([[row[key] for key in shocks] for row in matrices.values()])
    return (jacobians @ shapes).transpose(2, 0, 1, 3) if np.isfinite(jacobians).all() else None


def _in_order(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a mapping with its keys in one order, whether or not `jit` has sorted them."""
    return {name: given[name] for name in sorted(given)} if given else {}


def _series(posterior: Posterior) -> dict[str, Array]:
    return _in_order(getattr(posterior.likelihood, "series", None))


def _shock_paths(posterior: Posterior, values: Array) -> Array:
    """Return each shock's path after one innovation, by [shock, period]."""
    shocks, periods = _in_order(posterior.moment_map.scenario(values).shocks), posterior.moment_map.periods
    return jnp.stack([after_an_innovation(key, shock, periods) for key, shock in shocks.items()])
