"""The replication of the online appendix to Atkeson and Irie's paper on family firms.

The paper is "Rapid Dynamics of Top Wealth Shares and Self-Made Fortunes".
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetjax import plots
from hetjax.api.estimate import estimate
from hetjax.api.paths import transition
from hetjax.core.errors import SolveError
from hetjax.core.parameter_keys import get, replace
from hetjax.core.progress import progress
from hetjax.core.table import Table
from hetjax.estimation.gmm.result import Fit
from hetjax.io.files.model_file import load, read_document
from hetjax.models.random_growth import Economy, exponent_of_ratio, spectrum
from hetjax.models.random_growth.steady_state import FORBES_400, SteadyState
from hetjax.plots import style
from hetjax.replication.comparison import Comparison, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRESET = "atkeson-irie"
PARAMETERS = ("family.growth", "diversified.growth", "family.sd", "diversified.sd")


class Calibration(NamedTuple):
    """One of the appendix's calibrations: how it differs from the preset, and its published results."""

    changed_targets: Mapping[str, float]  # from those of the preset
    family_sd: float | None  # set directly, in place of the target for sd_top
    published: tuple[float, ...] | None  # Table E2, in the order of PARAMETERS
    persistence: float | None  # Sections E2 and E4


CALIBRATIONS = {
    "A": Calibration({}, None, (0.0035, -0.0847, 0.4409, 0.0779), 0.07),
    "B": Calibration({}, 0.3306, None, 0.13),
    "C": Calibration({}, 0.2204, None, 0.21),
    "D": Calibration({"growth_gap": 0.1138}, 0.3306, (0.0223, -0.1319, 0.3306, 0.0798), None),
    "E": Calibration({"growth_gap": 0.1138}, 0.2204, (0.0352, -0.1221, 0.2204, 0.0805), None),
    "F": Calibration({"pareto_exponent": 1.4}, None, (0.0068, -0.0828, 0.4441, 0.0778), None),
}
KURTOSIS, KURTOSIS_IN_DATA = 1.31, 6.58  # Table E1; the data are Gomez's, for the Forbes 400

# The top 0.01% and top 0.1% shares of Saez and Zucman, in per cent, from Figure 8 of Hubmer, Krusell and
# Smith, "Sources of U.S. Wealth Inequality".
US_SHARES = {
    1967: (3.1, 9.4),
    1972: (2.9, 8.7),
    1977: (2.3, 7.3),
    1982: (3.3, 9.4),
    1987: (3.7, 10.2),
    1992: (4.8, 12.2),
    1997: (5.7, 13.9),
    2002: (6.3, 14.5),
    2007: (8.5, 17.7),
    2012: (11.2, 22.0),
}
# Section E1: the ratio of those shares in 2016, by Piketty, Saez and Zucman.
US_RATIO_2016 = 0.51
FIRST_YEAR, LAST_YEAR = 1966, 2016

NOTES = (
    "The appendix does not print its 1966 distribution. Ours is a Pareto law for both types, with the "
    "exponent that equation 4 gives for the 1967 ratio of top shares, 3.1/9.4.",
    "The appendix gives the targets of calibrations B and C, but not their parameters, and gives persistence "
    "only roughly. It prints no numbers for Figures E2 to E4.",
    "The data beside the transitions are Saez and Zucman's ratio of top shares every fifth year to 2012, and "
    "Piketty, Saez and Zucman's in 2016. Their exponent is the one that equation 4 implies.",
    "Table E2's g is the growth of the level of wealth, mu + sd^2/2. Its row F has the target for the top "
    "0.01% dispersion, 0.3579, one column too far right.",
)


def calibrate(name: str, start: Economy | None = None) -> Fit:
    """Return the fit of calibration `name`, A to F, searched for from `start` or else from the preset."""
    economy, calibration = load(PRESET) if start is None else start, CALIBRATIONS[name]
    recipe = read_document(PRESET)["estimate"]
    free, targets = recipe["free"], recipe["targets"] | dict(calibration.changed_targets)
    if calibration.family_sd is not None:
        economy = replace(economy, {"family.sd": calibration.family_sd})
        del free["family.sd"], targets["sd_top"]
    fit = estimate(economy, free, targets, progress=False)
    if not fit.converged or fit.missed:
        raise SolveError(f"Calibration {name} missed its targets. {' '.join(fit.warnings)}", fit.solution)
    return fit


def replicate() -> Comparison:
    """Return the appendix's calibrations beside ours, with the series behind its Figures E2 to E4."""
    fits = {}
    with progress("Replicating") as show:
        for name in CALIBRATIONS:
            show(f"calibration {name}")
            fits[name] = calibrate(name)
        show("mobility and transitions")
        series = [_by_percentile(fits["A"].solution), _self_made(fits), *_transitions(fits)]
    return Comparison(_rows(fits), NOTES, series, lambda: _figures(*series))


def _rows(fits: Mapping[str, Fit]) -> list[Row]:
    """Return the rows of Tables E1 and E2, of persistence and of Appendix F, from each calibration's fit."""
    kurtosis = fits["A"].moments["excess_kurtosis"]
    rows = [Row("Table E1", "excess_kurtosis", KURTOSIS, kurtosis, {"data": KURTOSIS_IN_DATA})]
    for name, fit in fits.items():
        calibration = CALIBRATIONS[name]
        for path, published in zip(PARAMETERS, calibration.published or [None] * 4, strict=True):
            rows.append(Row("Table E2", f"{name} {path}", published, float(get(fit.economy, path))))
        for moment, target in fit.targets.as_dict().items():
            rows.append(Row("Table E2 targets", f"{name} {moment}", target, fit.moments[moment]))
        persistence = fit.moments["persistence_34"]
        rows.append(
            Row(
                "Persistence in the Forbes 400",
                f"{name} persistence_34",
                calibration.persistence,
                persistence,
            )
        )
    family = spectrum(fits["A"].solution.walk, "family")
    return [
        *rows,
        Row(
            "Appendix F",
            "A family gap, against mu^2/2sd^2",
            float(family.continuous_gap),
            float(family.limit_gap),
        ),
        Row("Appendix F", "A family half-life", None, float(family.half_life)),
    ]


def _by_percentile(steady: SteadyState) -> Table:
    """Return the series of Figure E2: the growth, risk and type of dynasties by rank in wealth."""
    top = np.geomspace(1, 1e-4, 81)
    local = steady.by_rank(1 - top)
    columns = {"growth_over_floor": local["growth"] - local["growth"][0], "sd": local["sd"]}
    return Table.of_columns(
        "Figure E2", {"top_fraction": top, **columns, "family_share": local["family_share"]}
    )


def _self_made(fits: Mapping[str, Fit]) -> Table:
    """Return each calibration's self-made share of the Forbes 400, by the years since the floor."""
    years = list(range(5, 101, 5))
    shares = {
        name: [fit.solution.self_made(FORBES_400, span) for span in years] for name, fit in fits.items()
    }
    return Table.of_columns("Self-made share of the Forbes 400", {"years": years, **shares})


def _transitions(fits: Mapping[str, Fit]) -> list[Table]:
    """Return the series of Figures E3 and E4: the tail exponent and the ratio of top shares by year."""
    ratios = {year: top / wider for year, (top, wider) in US_SHARES.items()} | {LAST_YEAR: US_RATIO_2016}
    exponents = {year: float(exponent_of_ratio(ratio)) for year, ratio in ratios.items()}
    years = list(range(FIRST_YEAR, LAST_YEAR + 1))
    paths = {
        name: transition(
            replace(fit.economy, {"start.exponent": exponents[1967]}),
            {"year": [FIRST_YEAR]},
            periods=len(years),
        )
        for name, fit in fits.items()
    }

    def table(title: str, moment: str, data: Mapping[int, float]) -> Table:
        ours = {name: path.moments[moment] for name, path in paths.items()}
        return Table.of_columns(title, {"year": years, **ours, "data": [data.get(year) for year in years]})

    return [
        table("Figures E3 and E4: tail exponent", "pareto_exponent", exponents),
        table("Figures E3 and E4: ratio of top shares", "ratio_0_01_to_0_1", ratios),
    ]


def _figures(by_percentile: Table, self_made: Table, exponent: Table, ratio: Table) -> dict[str, "Figure"]:
    """Return a figure of each series, by the name of its file."""
    growth = plots.series(
        by_percentile, title="Growth of wealth by rank", xlabel="Richest fraction of dynasties"
    )
    growth.axes[0].set(xscale="log", xlim=(1, 1e-4))
    style.legend(growth.axes[0], loc="upper right", bbox_to_anchor=(1, 0.9))
    return {
        "growth_by_rank": growth,
        "self_made": plots.series(self_made, xlabel="Years since last at the floor, at most"),
        "tail_exponent": plots.series(exponent, title="Tail exponent at the top 0.01% cut-off"),
        "ratio_of_top_shares": plots.series(ratio, title="Top 0.01% share over top 0.1% share"),
    }
