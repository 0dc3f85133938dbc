"""Draws that are proposed on a surrogate, and accepted by the exact posterior.

This is the surrogate transition method of Liu, "Monte Carlo Strategies in Scientific Computing". Transitions
that are reversible under the surrogate propose a point, and a Metropolis test on the ratio of the exact
density to the surrogate's accepts it. So the draws are of the exact posterior, however poor the surrogate.
"""

from collections.abc import Sequence

import numpy as np

from hetjax.estimation.bayes.nuts import STATISTICS, Chain, Chunk, run_chunk
from hetjax.estimation.bayes.posterior import Posterior, log_densities
from hetjax.estimation.bayes.surrogate import is_quick
from hetjax.estimation.parallel import batches

# On a quick surrogate a proposal is this many transitions away, so that each solve tests a fresh point.
_TRANSITIONS = 4


def corrected_chunk(
    posterior: Posterior, chunk: Chunk, chains: Sequence[Chain]
) -> list[tuple[Chain, np.ndarray]]:
    """Return each of the `chains` after a `chunk` on a surrogate, with its rows, as `run_chunk` does."""
    history, count = [], _TRANSITIONS if is_quick(chunk.target) else 1
    for done in range(chunk.done, chunk.done + chunk.length):
        one_draw = chunk._replace(done=np.asarray(count * done), length=np.asarray(count))
        proposals = batches.spread(run_chunk, one_draw, chains, 1)
        heights = log_densities(posterior, [proposal["at"][0] for proposal, _ in proposals])
        tested = [
            _tested(chain, proposal | {"exact": np.asarray(height)}, rows[:count], [int(chunk.seed), done])
            for chain, (proposal, rows), height in zip(chains, proposals, heights, strict=True)
        ]
        chains = [chain for chain, _ in tested]
        history.append([row for _, row in tested])
    return list(zip(chains, np.swapaxes(history, 0, 1), strict=True))


def _tested(chain: Chain, proposal: Chain, rows: np.ndarray, seeds: list[int]) -> tuple[Chain, np.ndarray]:
    """Return the `proposal` if it passes the test, or else the `chain` where it was; and the draw's row.

    `rows` are those of the transitions that led to the proposal.
    """
    log_ratio = (proposal["exact"] - proposal["at"][1]) - (chain["exact"] - chain["at"][1])
    is_accepted = np.log(np.random.default_rng([*seeds, int(chain["number"])]).random()) < log_ratio
    kept = proposal if is_accepted else chain | {"tuning": proposal["tuning"]}
    each = dict(zip(STATISTICS, rows.T[-len(STATISTICS) :], strict=True))
    statistics = {
        "log_density": kept["exact"],
        "acceptance": each["acceptance"].mean(),
        "steps": each["steps"].sum(),
        "energy": each["energy"][-1],
        "diverged": each["diverged"].any(),
        "unsolved": np.isinf(proposal["exact"]),
    }
    return kept, np.append(kept["at"][0], [statistics[name] for name in STATISTICS])
