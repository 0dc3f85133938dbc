"""The names of moments and parameters as a paper prints them, in LaTeX."""

import re

from hetjax.core.errors import ModelError
from hetjax.core.groups import age_group, mobility_groups, wealth_group

_SPECIAL = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}
_KNOWN = {
    "beta": r"Discount factor, $\beta$",
    "beta_mean": r"Mean discount factor, $\bar\beta$",
    "beta_persistence": r"Persistence of $\beta$, $\rho_\beta$",
    "beta_innovation_sd": r"Innovation s.d.\ of $\beta$, $\sigma_\beta$",
    "crra": r"Risk aversion, $\gamma$",
    "frisch": r"Frisch elasticity, $\nu$",
    "disutility": r"Disutility of work, $\varphi$",
    "borrowing_limit": r"Borrowing limit, $\underline{a}$",
    "earnings.persistence": r"Persistence of earnings, $\rho$",
    "persistent_sd": r"S.d.\ of persistent earnings, $\sigma_p$",
    "transitory_sd": r"S.d.\ of transitory earnings, $\sigma_n$",
    "earnings.pareto": r"Pareto exponent of earnings, $\kappa$",
    "zero_probability": r"Chance of no earnings, $\chi$",
    "private_scale": r"Scale of private-equity risk, $\phi$",
    "taxes.gains": r"Tax on capital gains, $\tau_g$",
    "capital_tax": r"Tax on interest, $\tau_k$",
    "labour_tax": r"Tax on earnings, $\tau_l$",
    "capital_share": r"Capital share, $\alpha$",
    "depreciation": r"Depreciation, $\delta$",
    "productivity": "Productivity, $Z$",
    "firms.phillips_slope": r"Phillips slope, $\kappa$",
    "inflation_weight": r"Weight on inflation, $\phi_\pi$",
    "leverage": r"Leverage limit, $\lambda$",
    "capital": "Capital, $K$",
    "output": "Output, $Y$",
    "consumption": "Consumption, $C$",
    "labour": "Labour, $L$",
    "wage": "Wage, $w$",
    "interest_rate": "Interest rate, $r$",
    "inflation": r"Inflation, $\pi$",
    "transfer": "Transfer, $T$",
    "capital_to_output": "Capital over output, $K/Y$",
    "capital_to_net_output": "Capital over net output",
    "gini": "Gini coefficient",
    "negative_share": "Share in debt",
    "pareto_exponent": r"Pareto exponent, $\zeta$",
    "mpc": "MPC",
}
_KEY = re.compile(r"[a-z][a-z0-9_]*(\.[a-z0-9_]+)*(@-?\d+)?")
_SHARE = re.compile(r"(?:(\w+?)_)??(top|bottom)_(\d+(?:[._]\d+)?)")
_QUANTILES = re.compile(r"p[\d_.]+(_(to_)?p[\d_.]+)?")


def latex_escaped(text: str) -> str:
    """Return `text` with LaTeX's special characters escaped."""
    return "".join(_SPECIAL.get(char, char) for char in text)


def latex_label(text: str) -> str:
    """Return the LaTeX label for the name of a moment or a parameter. Any other `text` is only escaped."""
    if not _KEY.fullmatch(text):
        return latex_escaped(text)
    name, _, year = text.partition("@")
    try:
        label = _label(name)
    except ModelError:
        return latex_escaped(text)
    return label[:1].upper() + label[1:] + (f", {year}" if year else "")


def _label(name: str) -> str:
    if known := _KNOWN.get(name) or (name.count(".") == 1 and _KNOWN.get(name.partition(".")[2])):
        return known
    if share := _SHARE.fullmatch(name):
        of = f" of {_words(share[1])}" if share[1] else ""
        return rf"{share[2]} {share[3].replace('_', '.')}\% share{of}"
    if _QUANTILES.fullmatch(name):
        return "/".join(
            "P" + part.strip("_").replace("_", ".") for part in name.replace("to_", "").split("p")[1:]
        )
    if by_age := age_group(name):
        return f"{_label(by_age[0])}, age {name.rpartition('_age_')[2].replace('_', ' ')}"
    if moving := mobility_groups(name):
        return f"{_span(moving[0])} to {_span(moving[1])} in {moving[2]} years"
    if group := wealth_group(name):
        return f"{_label(group[0])}, {_span(group[1])}"
    return _words(name)


def _span(ranks: tuple[float, float]) -> str:
    return f"P{100 * ranks[0]:g}--{100 * ranks[1]:g}"


def _words(name: str) -> str:
    return name.replace("_", " ").replace(".", ", ")
