"""The commands `dynamics` and `wealth-tax`."""

from typing import TYPE_CHECKING, Annotated

import typer

from hetjax.cli.options import Json, KeptCodes, MissingCodes, Out, Overwrite
from hetjax.cli.parsing import codes_in, split_assignment
from hetjax.cli.report import Report, run
from hetjax.core.errors import ModelError

if TYPE_CHECKING:
    from hetjax.models.kolmogorov.dynamics import Dynamics

Folder = Annotated[
    str,
    typer.Argument(metavar="DIR", help="A folder of histograms and income, or 'example' for synthetic data."),
]
Breaks = Annotated[
    str | None,
    typer.Option(metavar="YEARS", help="The years in which a new period starts, or 'none'. [default: 1978]"),
]
Widths = Annotated[
    list[str] | None,
    typer.Option(
        "--bandwidth",
        metavar="NAME=WIDTH",
        help="A half-width: density, density_slope, income_sd, mobility (in asinh of wealth); income, "
        "survival, effects, error (in years). Repeatable.",
    ),
]
Range = Annotated[
    str, typer.Option("--range", metavar="LOW:HIGH", help="The wealth to estimate, in average incomes.")
]


def dynamics(
    folder: Folder,
    breaks: Breaks = None,
    bandwidth: Widths = None,
    wealth_range: Range = "-1:2000",
    top: Annotated[float, typer.Option(help="The fraction of people whose growth is decomposed.")] = 0.01,
    bootstrap: Annotated[int, typer.Option(metavar="DRAWS", help="Add 95% intervals.")] = 0,
    robustness: Annotated[bool, typer.Option("--robustness", help="Vary the bandwidths and δ.")] = False,
    counterfactuals: Annotated[
        bool, typer.Option("--counterfactuals", help="Run forward, holding one driver at a time fixed.")
    ] = False,
    until: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The end of the counterfactuals, which it turns on.")
    ] = None,
    mobility: Annotated[int, typer.Option(metavar="YEARS", help="Simulate ranks this many years on.")] = 0,
    seed: Annotated[int, typer.Option(help="For the bootstrap, robustness and mobility.")] = 0,
    missing_codes: MissingCodes = None,
    keep_codes: KeptCodes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate the mean and variance of consumption by wealth from yearly wealth histograms.

    Example: hetjax dynamics example --bootstrap 200 --counterfactuals
    """

    def compute() -> Report:
        from hetjax.cli.dynamics_report import DynamicsReport

        report = DynamicsReport(
            estimated_dynamics(folder, breaks, bandwidth, wealth_range, missing_codes, keep_codes), top
        )
        if bootstrap:
            report.add_bootstrap(bootstrap, seed)
        if robustness:
            report.add_robustness(seed)
        if counterfactuals or until is not None:
            report.add_counterfactuals(until)
        if mobility:
            report.add_mobility(mobility, seed)
        return report.finished()

    run("Estimating", compute, as_json, out, overwrite)


def wealth_tax(
    folder: Folder,
    threshold: Annotated[
        float, typer.Option(metavar="W", help="Where the top bracket starts, in average incomes.")
    ] = 100.0,
    avoidance: Annotated[float, typer.Option(metavar="E", help="The elasticity of declared wealth.")] = 1.0,
    saving: Annotated[float, typer.Option(metavar="H", help="The elasticity of consumption.")] = 1.0,
    rebate: Annotated[bool, typer.Option("--rebate", help="Pay the revenue back lump sum.")] = False,
    currency: Annotated[bool, typer.Option("--currency", help="Thresholds are in money.")] = False,
    bracket: Annotated[
        list[str] | None,
        typer.Option(metavar="W=RATE", help="A lower bracket, with a fixed rate. Repeatable."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="The top rate at which to show wealth. [default: the peak, or 0.02]")
    ] = None,
    grid: Annotated[bool, typer.Option("--grid", help="Find the peak over a grid of elasticities.")] = False,
    year: Annotated[int | None, typer.Option(help="The year taken as steady. [default: the last]")] = None,
    breaks: Breaks = None,
    bandwidth: Widths = None,
    wealth_range: Range = "-1:2000",
    missing_codes: MissingCodes = None,
    keep_codes: KeptCodes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the long-run revenue of a wealth tax, the rate that raises most, and the wealth it leaves.

    Example: hetjax wealth-tax example --threshold 100 --avoidance 1 --saving 1
    """

    def compute() -> Report:
        from hetjax.cli.wealth_tax_report import bracket_tax, tax_report
        from hetjax.models.kolmogorov import long_run_economy

        pairs = [split_assignment(text, "--bracket W=RATE") for text in bracket or []]
        lower = sorted((_number(start, "--bracket"), _number(step, "--bracket")) for start, step in pairs)
        found = estimated_dynamics(folder, breaks, bandwidth, wealth_range, missing_codes, keep_codes)
        tax = bracket_tax(found.data, [*lower, (threshold, 0.02 if rate is None else rate)], currency, year)
        options = {"avoidance": avoidance, "saving": saving, "rebate": 1.0 if rebate else None}
        economy = long_run_economy(found, tax, year=year, **options)  # type: ignore[arg-type]
        return tax_report(found, economy, year, at_peak=rate is None, grid=grid)

    run("Finding the long run", compute, as_json, out, overwrite)


def estimated_dynamics(
    folder: str,
    breaks: str | None,
    bandwidth: list[str] | None,
    wealth_range: str,
    missing_codes: list[str] | None,
    keep_codes: list[str] | None,
) -> "Dynamics":
    """Return the dynamics of wealth, estimated from `folder` with these options of the command line."""
    from hetjax.io.blanchet.folder import read_dynamics
    from hetjax.models.kolmogorov import Bandwidths, estimate_dynamics

    pairs = [split_assignment(text, "--bandwidth NAME=WIDTH") for text in bandwidth or []]
    widths = Bandwidths.named({name: _number(width, "--bandwidth") for name, width in pairs})
    if wealth_range.count(":") != 1:
        raise ModelError(f"expected --range LOW:HIGH, not {wealth_range!r}")
    low, high = (_number(end, "--range") for end in wealth_range.split(":"))
    years = None
    if breaks is not None:
        listed = [] if breaks.strip().lower() == "none" else breaks.split(",")
        years = [_number(year, "--breaks") for year in listed]
    data = read_dynamics(folder, missing_codes=codes_in(missing_codes), keep_codes=codes_in(keep_codes))
    return estimate_dynamics(data, breaks=years, bandwidths=widths, wealth_range=(low, high))


def _number(text: str, option: str) -> float:
    """Return `text` as a number, or raise an error that names the `option`."""
    try:
        return float(text)
    except ValueError:
        raise ModelError(f"needs a number, not {text.strip()!r}", option) from None


COMMANDS = (dynamics, wealth_tax)
