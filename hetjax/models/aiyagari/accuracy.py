"""The accuracy that the manual states for each moment on the default grids."""

_LEVELS = ("capital", "wage", "output", "consumption", "tax_revenue", "transfer", "capital_to_net_output")
_OPTIONAL_LEVELS = ("public_debt", "labour", "hours")
_WEALTH_SHARES = ("top_", "bottom_", "negative_share")


def accuracy_of(moment: str, value: float) -> float | None:
    """The bound on the error of a `moment` near `value`; None for one of the user's own."""
    if moment in _LEVELS + _OPTIONAL_LEVELS:
        return 2e-3 * abs(value)
    if moment in ("interest_rate", "base_return"):
        return 5e-5
    if moment.startswith(_WEALTH_SHARES):
        return min(1.5e-3, max(0.03 * abs(value), 1e-6))
    if moment.startswith(("income_", "consumption_")) or moment in ("gini", "mpc"):
        return 5e-3
    return 0.01 * abs(value) if moment == "pareto_exponent" else None
