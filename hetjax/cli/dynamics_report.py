"""The report of the command `dynamics`. Like every file here it is imported at start-up, so it is lazy."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import hetjax as hj
from hetjax.cli.report import Report
from hetjax.core.table import Table

if TYPE_CHECKING:
    from hetjax.models.kolmogorov.dynamics import Dynamics
    from hetjax.models.kolmogorov.uncertainty import Band

SHOWN_ROWS = 10


def sampled(table: Table, rows: int = SHOWN_ROWS) -> Table:
    """Return about so many evenly spaced `rows` of a long `table`, and its last, for printing."""
    step = max(1, round(len(table.rows) / rows))
    return Table(table.title, table.columns, [*table.rows[:-1:step], table.rows[-1]])


class DynamicsReport:
    """A report that starts with the estimate and two summary tables, and to which each option adds a part."""

    def __init__(self, found: "Dynamics", top: float) -> None:
        from hetjax.models.kolmogorov.decomposition import consumption_by_group, decompose, period_table
        from hetjax.plots import kolmogorov as plots

        self.found, self.plots = found, plots
        growth, groups = decompose(found, top), consumption_by_group(found)
        names = ("wealth_bin", "wealth", "consumption_mean", "consumption_sd")
        self.data: dict[str, Any] = {
            "synthetic": found.data.synthetic,
            "periods": found.periods,
            "bins": {name: getattr(found, name) for name in names},
            "decomposition": growth,
            "consumption_by_group": groups,
        }
        shares = {f"{kind}, {name}": row for kind, rows in groups.items() for name, row in rows.items()}
        self.tables = [
            *found.tables(),
            period_table("Consumption by group (% of wealth)", "group", found.periods, shares),
            period_table(f"Growth of the top {100 * top:g}% (% a year)", "cause", found.periods, growth),
        ]
        self.printed: list[Table | str] = [sampled(self.tables[0]), *self.tables[1:]]
        self.figures: dict[str, Callable[[], Any]] = {
            "phase_portraits": lambda: plots.phase_portraits(found),
            "consumption": lambda: plots.consumption(found),
        }
        portrait = found.portrait
        years, bins = np.meshgrid(portrait.years, found.wealth_bin, indexing="ij")
        points = {"year": years, "wealth_bin": bins, "x": portrait.x, "y": portrait.y, **portrait.effects}
        self.tables.append(Table.of_columns("Portrait points", {k: v.ravel() for k, v in points.items()}))

    def add_bootstrap(self, draws: int, seed: int) -> None:
        band = hj.kolmogorov.bootstrap(self.found, draws, seed=seed)
        self.data["bootstrap"] = self._add_band("Bootstrap 95% intervals", band)
        self.figures["consumption"] = lambda: self.plots.consumption(self.found, band)

    def add_robustness(self, seed: int) -> None:
        bands = hj.kolmogorov.robustness(self.found, seed=seed)
        titles = {"error_ratio": "Range over the error ratio", "bandwidths": "95% range over bandwidths"}
        self.data["robustness"] = {name: self._add_band(titles[name], band) for name, band in bands.items()}
        self.figures["robustness"] = lambda: self.plots.consumption(self.found, bands["bandwidths"])

    def add_counterfactuals(self, until: int | None) -> None:
        paths = hj.kolmogorov.counterfactuals(self.found, until=until)
        years, data = paths["benchmark"].years.tolist(), self.found.data
        observed = dict(zip(data.years.tolist(), data.moments()["top_1"], strict=True))
        seen = [observed.get(year) for year in years]
        moments = {name: path.moments for name, path in paths.items()}
        self.data["counterfactuals"] = {"years": years, "observed_top_1": seen, "moments": moments}
        shares = {name: found["top_1"] for name, found in moments.items()}
        self._add(Table.of_columns("Top 1% share by scenario", {"year": years, "observed": seen, **shares}))
        self.figures["counterfactuals"] = lambda: self.plots.top_share_paths(self.found, paths)

    def add_mobility(self, years: int, seed: int) -> None:
        ranks = hj.kolmogorov.simulated_mobility(self.found, years, seed=seed)
        self.data["mobility"] = ranks
        self._add(Table.of_columns(f"Rank after {years} years", ranks))
        title = self.plots.titled(f"Rank mobility over {years} years", self.found.data.synthetic)
        self.figures["mobility"] = lambda: self.plots.mobility({"model": ranks}, title)

    def finished(self) -> Report:
        """Return the report, with every part that was added."""

        def draw() -> dict[str, Any]:
            return {name: make() for name, make in self.figures.items()}

        return Report(self.data, self.tables, self.printed, self.found.warnings, draw)

    def _add(self, table: Table) -> None:
        self.tables.append(table)
        self.printed.append(sampled(table))

    def _add_band(self, title: str, band: "Band") -> dict[str, Any]:
        """Add a table of the `band`, and return its ends for the JSON."""
        columns = {"wealth_bin": self.found.wealth_bin}
        names = [f"mean {period}" for period in self.found.periods] + ["sd"]
        for name, ends in zip(
            names, [*band.consumption_mean.swapaxes(0, 1), band.consumption_sd], strict=True
        ):
            columns |= {f"{name} low": ends[0], f"{name} high": ends[1]}
        self._add(Table.of_columns(title, columns))
        return {name: {"low": ends[0], "high": ends[1]} for name, ends in band._asdict().items()}
