"""Sequence-space Jacobians of an equilibrium, and linear impulse responses."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.aiyagari.budget import Risks, Year
from hetjax.aiyagari.course import cleared, expected, planned
from hetjax.aiyagari.distribution import Flow
from hetjax.aiyagari.equilibrium import State
from hetjax.aiyagari.household import Household
from hetjax.aiyagari.markets import Markets
from hetjax.aiyagari.moments import all_moments, price_moments
from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.paths import parameters, replace
from hetjax.core.schema import as_parameter
from hetjax.numerics.fake_news import Links, accumulated, fake_news

_MOST_PERIODS, _LIMIT = 2000, "assets.borrowing_limit"


class _OnDemand(Mapping[str, Any]):
    """A mapping whose values are computed when first asked for."""

    def __init__(self, names: Iterable[str], kind: str, compute: Callable[[str], Any]) -> None:
        self._names, self._kind, self._compute = list(names), kind, compute
        self._known: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise ModelError(f"is not {self._kind}. {suggestion(str(name), self._names)}", str(name))
        if name not in self._known:
            self._known[name] = self._compute(name)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Jacobians(_OnDemand):
    """`J[moment][parameter][t, s]` is the derivative of the moment in year t in the parameter of year s.

    Markets clear, and the whole path is known at the start of year 0, whose capital is already in place.
    """

    def __init__(self, steady: Any, periods: int) -> None:
        if not isinstance(periods, int | np.integer) or not 2 <= periods <= _MOST_PERIODS:
            raise ModelError(f"must be a whole number from 2 to {_MOST_PERIODS}, not {periods!r}", "periods")
        if "capital_residual" not in steady.diagnostics:
            raise ModelError("Jacobians need an equilibrium, not households at fixed prices")
        self.periods, values = int(periods), parameters(steady.economy)

        def row(output: str) -> _OnDemand:
            def entry(key: str) -> Array:
                return _jacobian(steady.economy, steady.state, values[key], output, key, self.periods)

            return _OnDemand(values, "a parameter of this model", entry)

        super().__init__(steady.moments, "a moment of this model", row)

    def impulse(
        self, shocks: Mapping[str, Any], of: Iterable[str] = ("capital", "top_1")
    ) -> dict[str, Array]:
        """The changes in the moments `of`, for changes in parameters from year 0 on; later years are 0."""
        paths = {key: as_parameter(shock, key, (1,)) for key, shock in shocks.items()}
        for key, shock in paths.items():
            if len(shock) > self.periods:
                raise ModelError(f"has {len(shock)} years, more than the {self.periods} periods", key)
        return {
            name: sum(
                (self[name][key][:, : len(shock)] @ shock for key, shock in paths.items()),
                jnp.zeros(self.periods),
            )
            for name in ([of] if isinstance(of, str) else of)
        }


@compiled
def _jacobian(economy: Any, state: State, value: Array, output: str, key: str, periods: int) -> Array:
    steady, count = Markets.of(economy).year(state.unknowns), len(state.unknowns)

    # Prices follow from the unknowns, which saves a second set of expectation vectors.
    from_prices = output in price_moments(steady.prices)

    def setting(inputs: Array) -> Year:
        moved = replace(economy, {key: inputs[count]})
        inherited = inputs[-1] if key == _LIMIT else steady.limit
        return Year(moved, Risks.of(moved), steady.prices, steady.anchor, inherited, steady.tail_mean)

    def step(next_log_value: Array, mass: Array, inputs: Array) -> tuple[Array, Array, Array]:
        year = expected(setting(inputs), inputs[:count])
        log_value, policy = planned(year, next_log_value)
        flow, outputs = Flow.under(year, policy), Markets.during(year).unknowns(cleared(year, mass).prices)
        return (
            log_value,
            flow.step(mass),
            outputs if from_prices else jnp.append(outputs, all_moments(flow, mass)[output]),
        )

    # The limit also acts a year later, as the lowest wealth inherited; that is a second input.
    inputs = jnp.append(state.unknowns, jnp.full(1 + (key == _LIMIT), value))
    _, policy, in_values = Household.facing(steady).linearized(state.log_value)
    flow = Flow.under(steady, policy)
    links = Links(
        in_values.apply, flow.expect, flow.in_next_values(state.mass, policy, in_values.policy).pull
    )
    partial = accumulated(fake_news(step, links, state.log_value, state.mass, inputs, periods))
    direct = partial[..., count]
    if key == _LIMIT:
        direct = direct.at[..., :-1].add(partial[..., 1:, -1])
    by_unknowns = partial[..., :count].reshape(periods, -1, periods * count)
    feedback = jnp.eye(periods * count) - by_unknowns[:, :count].reshape(periods * count, -1)
    unknowns = jnp.linalg.solve(feedback, direct[:, :count].reshape(-1, periods))
    if not from_prices:
        return direct[:, count] + by_unknowns[:, count] @ unknowns
    slopes = jax.grad(lambda at: price_moments(expected(setting(at), at[:count]).prices)[output])(inputs)
    return slopes[:count] @ unknowns.reshape(periods, count, periods) + slopes[count] * jnp.eye(periods)
