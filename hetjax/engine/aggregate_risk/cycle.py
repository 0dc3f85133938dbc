"""Aggregate shocks to first order: second moments, simulations, and the Gaussian likelihood of data."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import checked_count
from hetjax.core.results import Displayed
from hetjax.core.schema import is_traced
from hetjax.core.solving import nan_if
from hetjax.core.table import Table
from hetjax.engine.aggregate_risk.logs import moment_of, unit_of
from hetjax.engine.aggregate_risk.means import require_no_mean
from hetjax.engine.aggregate_risk.observations import checked_noise, checked_series
from hetjax.engine.aggregate_risk.shocks import after_an_innovation
from hetjax.engine.jacobians.result import Jacobians, responses_by
from hetjax.numerics import gaussian

# Of a response's variance: the most that its last tenth of periods may hold.
_STILL_ALIVE = 1e-3


class BusinessCycle(Displayed, eqx.Module):
    """The result of `hj.business_cycle`: deviations from the steady state, in levels or in logs.

    Attributes:
        responses: By [period, output, shock], the response to an innovation of one standard deviation.
        outputs: The names of the moments.
        shocks: The dotted paths of the parameters that are shocked, each independently.
        levels: Each output's steady-state value, if the steady state has moments.
    """

    responses: Array
    outputs: tuple[str, ...] = eqx.field(static=True)
    shocks: tuple[str, ...] = eqx.field(static=True)
    levels: Array | None = None

    @property
    def sd(self) -> dict[str, Array]:
        """Each output's standard deviation."""
        return dict(zip(self.outputs, jnp.sqrt((self.responses**2).sum((0, 2))), strict=True))

    def autocovariance(self, lag: int = 0) -> Array:
        """Return the covariance of each output at t, by row, with each at t + `lag`, by column."""
        if not isinstance(lag, int | np.integer):
            raise ModelError(f"must be a whole number, not {lag!r}", "lag")
        if lag < 0:
            return self.autocovariance(-lag).T
        later = self.responses[lag:]
        return jnp.einsum("tos,tps->op", self.responses[: len(later)], later)

    def variance_decomposition(self, horizon: int | None = None) -> dict[str, dict[str, Array]]:
        """Return each shock's share of each output's variance, or of its forecast errors within `horizon`."""
        parts = (self.responses[: checked_count(horizon, "horizon", 1, len(self.responses))] ** 2).sum(0)
        shares = parts / parts.sum(1, keepdims=True)
        return {
            name: dict(zip(self.shocks, row, strict=True))
            for name, row in zip(self.outputs, shares, strict=True)
        }

    def simulate(self, key: Array, periods: int) -> dict[str, Array]:
        """Return each output for this many `periods`, from the long-run distribution, by the random `key`."""
        if not isinstance(periods, int | np.integer) or not 1 <= periods <= 10**7:
            raise ModelError(f"must be a whole number from 1 to ten million, not {periods!r}", "periods")
        innovations = jax.random.normal(key, (periods + len(self.responses) - 1, len(self.shocks)))
        series = _convolved(self.responses, innovations, "fos,fs->fo")
        return dict(zip(self.outputs, series.T, strict=True))

    def log_likelihood(self, data: Any, measurement_sd: Mapping[str, Any] | None = None) -> Array:
        """Return the Gaussian log density of `data`, with its constant.

        Args:
            data: A mapping or a data frame from some of the outputs to their deviations from the steady
                state. That of output's logarithm is called log_output. pandas data are aligned by their
                dates, and other series must have one length. NaN is a missing value.
            measurement_sd: The standard deviation of the independent error in each series that has one.
        """
        return _unless_singular(_log_density(*self._observed(data, measurement_sd)))

    def innovations(self, data: Any, measurement_sd: Mapping[str, Any] | None = None) -> dict[str, Array]:
        """Return each shock's expected innovations, in standard deviations, in each period of `data`.

        `data` and `measurement_sd` are as in `log_likelihood`.
        """
        found = _unless_singular(_expected_innovations(*self._observed(data, measurement_sd)))
        return dict(zip(self.shocks, found[len(self.responses) - 1 :].T, strict=True))

    def historical_decomposition(
        self, data: Any, measurement_sd: Mapping[str, Any] | None = None
    ) -> dict[str, dict[str, Array]]:
        """Return each shock's expected part in each output, by [output][shock] and by period of `data`.

        A part includes the shock's innovations before the data begin, so the parts of an observed series add
        up to it, less any measurement error. `data` and `measurement_sd` are as in `log_likelihood`.
        """
        innovations = _unless_singular(_expected_innovations(*self._observed(data, measurement_sd)))
        found = {}
        for name in dict.fromkeys([*self.outputs, *checked_series(data, self.outputs)]):
            parts = _convolved(self._responses_of(name), innovations, "fs,fs->fs")
            found[name] = dict(zip(self.shocks, parts.T, strict=True))
        return found

    def tables(self) -> list[Table]:
        shares, sd = self.variance_decomposition(), jnp.array(list(self.sd.values()))
        columns = {
            "moment": self.outputs,
            "sd": sd,
            "autocorrelation": jnp.diag(self.autocovariance(1)) / sd**2,
        }
        columns |= {f"share of {key}": [row[key] for row in shares.values()] for key in self.shocks}
        return [Table.of_columns("Business cycle", columns)]

    def _responses_of(self, name: str) -> Array:
        """Return the responses of an output or of its logarithm, by [period, shock]."""
        responses = self.responses[:, self.outputs.index(moment_of(name, self.outputs))]
        if name in self.outputs:
            return responses
        if self.levels is None:
            raise ModelError("needs a steady state with moments, by which to divide the responses", name)
        return responses / unit_of(name, dict(zip(self.outputs, self.levels, strict=True)))

    def _observed(self, data: Any, errors: Mapping[str, Any] | None) -> tuple[Array, Array, Array]:
        """Return the series' responses, their values by [period, series], and the sds of their errors."""
        series = checked_series(data, self.outputs)
        noise = checked_noise(errors or {}, series, len(self.shocks))
        responses = jnp.stack([self._responses_of(name) for name in series], 1)
        if not is_traced((series, responses, noise)):
            for column, (name, observed) in enumerate(series.items()):
                require_no_mean(
                    name, np.asarray(observed), np.asarray(responses)[:, column], np.asarray(noise)[column]
                )
        return responses, jnp.stack(list(series.values()), 1), noise


def business_cycle(
    steady: Any, shocks: Mapping[str, Mapping[str, Any]], of: Iterable[str], periods: int = 300
) -> BusinessCycle:
    """Return the fluctuations of an economy around its `steady` state, to first order.

    Args:
        steady: A steady state of any model that has Jacobians.
        shocks: For the dotted path of each parameter that moves, the `sd` of its innovation and its process.
            That is an AR(1) by `persistence`, an ARMA by the lists `ar` and `ma`, or any `response` to one
            innovation, by period.
        of: The names of the moments. log_output is the logarithm of output, and so for any positive moment.
        periods: The horizon, by which every response must have died out.
    """
    if not hasattr(steady, "jacobians"):
        raise ModelError(
            f"A business cycle needs a steady state with Jacobians, not {type(steady).__name__}."
        )
    names = tuple(dict.fromkeys([of] if isinstance(of, str) else of))
    if not (names and isinstance(shocks, Mapping) and shocks):
        raise ModelError("A business cycle needs a dict of at least one shock, and at least one moment.")
    jacobians = steady.jacobians(periods)
    paths = {key: after_an_innovation(key, shock, periods) for key, shock in shocks.items()}
    lasting = _lasting(jnp.stack(list(paths.values()), 1), [f"the shock to {key}" for key in paths])
    is_ours = isinstance(jacobians, Jacobians)
    moments = getattr(steady, "moments", {})
    plain = [moment_of(name, moments) for name in names]
    responses = jacobians.responses(paths, plain) if is_ours else responses_by(jacobians, paths, plain)
    if tuple(plain) != names:
        responses /= jnp.array([unit_of(name, moments) for name in names])[:, None]
    lasting |= _lasting(responses, [f"the response of {name}" for name in names])
    levels = None
    if all(moment in moments for moment in plain):
        levels = jnp.array(
            [
                moments[it] if it == name else jnp.log(moments[it])
                for it, name in zip(plain, names, strict=True)
            ]
        )
    return BusinessCycle(nan_if(lasting, responses), names, tuple(paths), levels)


def covariance_over(length: int, responses: Array, noise: Array) -> Array:
    """Return the covariance of the series over `length` periods, flattened from [period, series].

    `responses` are by [period, series, shock], and `noise` has the sd of each series' measurement error.
    """
    by_lag = _transformed(responses, responses, "fos,fps->fop", length)
    lags = jnp.arange(length) - jnp.arange(length)[:, None]
    blocks = jnp.concatenate([by_lag[:0:-1].mT, by_lag])[lags + length - 1]
    return blocks.swapaxes(1, 2).reshape(length * len(noise), -1) + jnp.diag(jnp.tile(noise**2, length))


@compiled
def _log_density(responses: Array, values: Array, noise: Array) -> Array:
    """Return the Gaussian log density of the `values` that are not missing."""
    covariance = covariance_over(len(values), responses, noise)
    return gaussian.log_density(values.reshape(-1, 1), covariance, ~jnp.isnan(values).ravel())


@compiled
def _expected_innovations(responses: Array, values: Array, noise: Array) -> Array:
    """Return the innovations expected given `values`, by [period, shock], from the first that moves any."""
    seen = ~jnp.isnan(values).ravel()
    factor = gaussian.cholesky_factor(
        gaussian.among_seen(covariance_over(len(values), responses, noise), seen)
    )
    weights = cho_solve((factor, True), jnp.where(seen, values.ravel(), 0.0)).reshape(values.shape)
    weights = jnp.pad(weights, [(len(responses) - 1, 0), (0, 0)])
    return _transformed(responses, weights[..., None], "fos,foi->fs", len(weights))


def _unless_singular(found: Array) -> Array:
    """Return what was `found` from the series' covariance, or raise if it shows that to be singular."""
    if not is_traced(found) and jnp.isnan(found).any():
        raise ModelError(
            "The series' covariance is singular: some move together exactly, more are seen at once than "
            "there are shocks, or no shock moves one. Add measurement_sd or another shock."
        )
    return found


def _convolved(responses: Array, innovations: Array, sums: str) -> Array:
    """Return the effect of `innovations`, in each period that has all of the `responses` behind it.

    `sums` holds the einsum subscripts that combine the two Fourier transforms.
    """
    spectra = [jnp.fft.rfft(part, len(innovations), 0) for part in (responses, innovations)]
    return jnp.fft.irfft(jnp.einsum(sums, *spectra), len(innovations), 0)[len(responses) - 1 :]


def _lasting(responses: Array, names: list[str]) -> Array:
    """Return whether any response along the second axis has not died out.

    If the responses are not traced, such a response raises an error, which gives its entry of `names`.
    """
    squares = (jax.lax.stop_gradient(responses) ** 2).reshape(*responses.shape[:2], -1).sum(2)
    late, total = squares[-max(2, len(squares) // 10) :].sum(0), squares.sum(0)
    # A moment that no shock moves holds only rounding.
    lasting = ~(late <= _STILL_ALIVE * total + 1e-20 * total.max())
    if not is_traced(lasting) and lasting.any():
        raise ModelError(
            f"of {len(squares)} is too short a horizon, as {names[int(lasting.argmax())]} has not died "
            "out by then. Raise it, or lower the persistence",
            "periods",
        )
    return lasting.any()


@compiled
def _transformed(first: Array, second: Array, sums: str, lags: int) -> Array:
    """Return, for each lag l below `lags`, the sum over t of `first[t]` times `second[t + l]`.

    `sums` holds the einsum subscripts that combine the two Fourier transforms.
    """
    size = len(first) + max(len(second), lags)
    one, other = (jnp.fft.rfft(part, size, 0) for part in (first, second))
    return jnp.fft.irfft(jnp.einsum(sums, one.conj(), other), size, 0)[:lags]
