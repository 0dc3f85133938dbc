"""Finding which column of a survey holds what. Names are as `column_name` writes them."""

import re
from collections import defaultdict
from collections.abc import Sequence

from hetjax.core.errors import DataError
from hetjax.io.surveys.record import Request
from hetjax.io.tables.reader import DataTable, column_name

WEALTH: tuple[str, ...] = ("networth", "net_worth", "net_wealth", "netwealth", "wealth")
WEIGHT: tuple[str, ...] = ("weight", "wgt", "weights", "wt", "pweight", "sample_weight", "survey_weight")
# The surveys' own codes serve where no column has a plain name: the SCF's, the HFCS's and the LWS's.
CODED_WEALTH: tuple[str, ...] = ("dn3001", "dnw")
CODED_WEIGHT: tuple[str, ...] = ("x42001", "hw0010", "hpopwgt", "hwgt")
YEAR = ("year", "survey_year", "syear", "yr", "jahr", "année", "annee", "año", "anno", "wave", "survey_wave")
COUNTRY = (
    *("country", "country_code", "countrycode", "country_name", "countryname", "country_id", "sa0100"),
    *("cntry", "ctry", "cname", "iso", "iso2", "iso3", "iso3c", "iso_code", "nation", "pays", "país", "pais"),
)
# Stata, R's mice and SPSS number the data before imputation as 0.
ZERO_IS_ORIGINAL = ("_mi_m", "mi_m", "_mj", ".imp", "imputation_", "im0100")
IMPLICATE = ("implicate", *ZERO_IS_ORIGINAL, "_imputation_", "inum")
# The SCF numbers a row as ten times its family's number, plus the implicate.
SCF_ROWS = {"y1": "yy1", "x1": "xx1"}
ID = (
    "_mi_id",
    "_mi",
    ".id",
    "yy1",
    "xx1",
    "sa0010",
    "hid",
    "hhid",
    "hh_id",
    "household_id",
    "household",
    "id",
)

LIKE_AN_IMPLICATE = re.compile(r"(.*_)?(imp|imput|imputation|implicate?s?|mi)(_?(n|no|nr|num|number|id))?")
LIKE_A_WEIGHT = re.compile(
    r"weight|wgt|wght|wts?$|(^|_)wts?(_|\d|fin)|^(p|f|a|hh?|s)?w$|^x4200[01]$|^hw0010|gewicht|[hp]hrf$|^db090$"
    r"|^(peso(fit)?|poids|pond|ponder\w+|facine3|factor|fac_?exp\w*|expansion(_factor)?)$"
)
_NUMBERING = re.compile(r"(.*_)?id|index|column_\d+|unnamed:_\d+|_mi_miss")
_NUMBERED = re.compile(r"(.*\D)(\d+)")
_REPLICATE = re.compile(r"wr_?|wt1b|rw_?|bsw_?|.*(rep|boot).*")
_KNOWN = (*YEAR, *COUNTRY, *IMPLICATE, *ID, *SCF_ROWS, *WEIGHT, *CODED_WEIGHT)


def needed(columns: list[str], request: Request) -> list[str]:
    """Return the names of the columns that must be loaded to serve `request`."""
    implicates = filter(LIKE_AN_IMPLICATE.fullmatch, columns)
    return [*_KNOWN, *request.columns, *implicates, *_wealth_choices(columns, request)]


def chosen(table: DataTable, option: str | None, usual: Sequence[str]) -> str | None:
    """Return the column that `option` names, or by default the first that has a `usual` name.

    The option "none" gives None.
    """
    if option is None:
        return table.find(*usual)
    if option.lower() == "none":
        return None
    table.require(option)
    return column_name(option)


def wealth(table: DataTable, request: Request, notes: list[str]) -> str:
    """Return the name of the column that holds wealth, or raise if that is unclear."""
    choices = _wealth_choices(table.columns, request)
    if len(choices) != 1:
        likely = choices or [name for name in table.columns if re.search("wealth|worth", name)]
        listed = table.listed(likely or table.columns)
        raise DataError(f"{table.name}: say with --column which column holds wealth. It has {listed}")
    table.require(request.column or choices[0])
    if request.column is None and choices[0] not in (*WEALTH, *CODED_WEALTH):
        taken = table.spelled(choices[0])
        notes.append(f"{table.name} has no column called wealth or networth, so {taken!r} is taken as wealth")
    return choices[0]


def _wealth_choices(columns: list[str], request: Request) -> list[str]:
    """Return the columns that may hold wealth.

    They are the one asked for, or else those with a usual name, or else the only one that has no other role.
    """
    if request.column is not None:
        return [column_name(request.column)]
    taken = {*_KNOWN, *request.columns}
    others = [name for name in columns if name not in taken and not _NUMBERING.fullmatch(name)]
    usual = [name for name in WEALTH if name in columns] or [name for name in CODED_WEALTH if name in columns]
    return usual or (others if len(others) == 1 else [])


def weight(
    table: DataTable, request: Request, taken: Sequence[str | None], notes: list[str]
) -> tuple[str | None, list[str]]:
    """Return the column of weights, and the headings of any unused columns that look like weights.

    The columns that are `taken` for other roles are not considered.
    """
    free = [name for name in table.columns if name not in taken]
    sets = {stem: names for stem, names in families(free).items() if is_replicate_stem(stem, len(names))}
    alike = [
        name for name in free if LIKE_A_WEIGHT.search(name) and not any(name in s for s in sets.values())
    ]
    usual = [name for name in WEIGHT if name in free] or [name for name in CODED_WEIGHT if name in free][:1]
    if request.weight is None and alike and len(usual) != 1:
        raise DataError(
            f"{table.name} may have its weights in {table.listed((usual or alike)[:5], ' or ')}. "
            "Name the column with --weight, or say --weight none."
        )
    column = chosen(table, request.weight, usual)
    others = [name for name in alike if name != column]
    if others and request.weight is None:
        notes.append(
            f"{table.name} is weighted by {table.spelled(usual[0])}, but may also have weights in "
            f"{table.listed(others)}. Choose with --weight."
        )
    for names in sets.values() if request.replicate_weights is None else ():
        stem = table.spelled(names[0]).rstrip("0123456789")
        notes.append(
            f"{table.name}: {span(table, names)} look like replicate weights, and are not used. "
            f"For standard errors from them, give --replicate-weights {stem}"
        )
    return column, [*map(table.spelled, others), *(span(table, names) for names in sets.values())]


def families(columns: Sequence[str]) -> dict[str, list[str]]:
    """Return the sets of `columns` that differ only in a closing number, such as wr1 and wr2, by stem."""
    found = defaultdict(list)
    for column in columns:
        if parts := _NUMBERED.fullmatch(column):
            found[parts[1]].append(column)
    return {stem: names for stem, names in found.items() if len(names) > 1}


def is_replicate_stem(stem: str, count: int) -> bool:
    """Return whether `count` numbered columns with this `stem` look like replicate weights.

    A few such columns may instead be the weights of a panel's waves.
    """
    return count >= 10 and bool(_REPLICATE.fullmatch(stem) or LIKE_A_WEIGHT.search(stem))


def span(table: DataTable, columns: Sequence[str]) -> str:
    """Return the first and the last of `columns` as the file spells them, as in "wr1 to wr999"."""
    return f"{table.spelled(columns[0])} to {table.spelled(columns[-1])}"
