"""The rates at which people enter, die, marry and divorce, and the stand-ins for what the data lack."""

import dataclasses
from typing import Self

import numpy as np

from hetjax.core.errors import ModelError

FIRST_AGE, LAST_AGE = 20, 110
AGES = np.arange(FIRST_AGE, LAST_AGE + 1)
SEXES = ("female", "male")
# One spouse may be in debt, and the other then owns more than the couple does.
SHARES = (-2.0, 3.0)
_BY_AGE = ("death", "marriage", "divorce", "population", "married")
_BY_YEAR = ("marriages", "divorces")


@dataclasses.dataclass(frozen=True, eq=False)
class Demography:
    """The rates and rules of life that a simulation of persons needs. Change any by `dataclasses.replace`.

    Tables are by [year, sex, age], for women and then men from 20 to 110. Before the first year and after the
    last, they keep their nearest row. The fields from `children` on are stand-ins, or the paper's estimates.

    Attributes:
        first_year: The year of the first row.
        death: The chance of dying within the year. Nobody outlives 110.
        marriage: The rate at which single people marry. Only its shape counts.
        divorce: The rate at which married people divorce. Only its shape counts.
        population: The number of people, in any unit. It sets only the ages at the start.
        married: The share of them that is married. It too sets only the start.
        marriages: By year, the number of marriages for each inhabitant.
        divorces: By year, the number of divorces for each inhabitant.
        spouse_shares: Equally likely shares of a couple's wealth that one spouse keeps in a divorce.
        children: The chance of leaving 0, 1, 2 and more children. The childless leave all to one heir.
        age_at_birth: The mean age of a mother, and of a father, when a child is born.
        age_at_birth_sd: The standard deviation of those ages.
        heirs_tilt: At the rank r in wealth among those of an age, the chance of inheriting is in proportion
            to 1 + `heirs_tilt` (2r − 1).
        adult_share: The share of inhabitants who are 20 or older.
        heirs_copula: The parameter of Joe's copula of an heir's wealth and inheritance. 1 is independence.
        spouses_copula: That of Frank's copula of the wealth of two who marry. 0 is independence.
        growth: The yearly growth in the number of adults, which sets how many enter. By default it is that of
            the observations: their rate of birth, less that of death.
    """

    first_year: int
    death: np.ndarray
    marriage: np.ndarray
    divorce: np.ndarray
    population: np.ndarray
    married: np.ndarray
    marriages: np.ndarray
    divorces: np.ndarray
    spouse_shares: np.ndarray
    children: tuple[float, ...] = (0.15, 0.17, 0.33, 0.19, 0.09, 0.04, 0.03)
    age_at_birth: tuple[float, float] = (27.0, 30.0)
    age_at_birth_sd: float = 6.0
    heirs_tilt: float = 0.5
    adult_share: float = 0.7
    heirs_copula: float = 1.1579
    spouses_copula: float = 2.7775
    growth: float | None = None

    def __post_init__(self) -> None:
        shape = (len(self.death), len(SEXES), len(AGES))
        shapes = dict.fromkeys(_BY_AGE, shape) | dict.fromkeys(_BY_YEAR, shape[:1])
        for name in (*shapes, "spouse_shares", "children"):
            table = np.asarray(getattr(self, name), float)
            if table.shape != shapes.get(name, (table.size,)) or not table.size:
                raise ModelError(f"must have the shape {shapes.get(name, '(n,)')}, not {table.shape}", name)
            low, high = {"population": (0.0, 1e300), "spouse_shares": SHARES}.get(name, (0.0, 1.0))
            if not ((table >= low) & (table <= high)).all():
                raise ModelError(f"must be from {low:g} to {high:g}", name)
            object.__setattr__(self, name, tuple(table) if name == "children" else table)
        checks = {
            "children": (abs(sum(self.children) - 1) < 1e-6, "must be chances that sum to 1"),
            "age_at_birth": (
                np.shape(self.age_at_birth) == (2,),
                "must be two ages: of mothers, and of fathers",
            ),
            "age_at_birth_sd": (0 <= self.age_at_birth_sd <= 30, "must be from 0 to 30"),
            "heirs_tilt": (-1 <= self.heirs_tilt <= 1, "must be from −1 to 1"),
            "adult_share": (0.1 <= self.adult_share <= 1, "must be from 0.1 to 1"),
            "heirs_copula": (1 <= self.heirs_copula <= 20, "must be from 1 to 20"),
            "spouses_copula": (abs(self.spouses_copula) <= 30, "must be from −30 to 30"),
            "growth": (self.growth is None or abs(self.growth) <= 0.1, "must be from −0.1 to 0.1"),
            "population": (self.population.any((1, 2)).all(), "must have somebody in every year"),
        }
        for name, (holds, problem) in checks.items():
            if not holds:
                raise ModelError(problem, name)

    @classmethod
    def example(cls) -> "Demography":
        """Return a demography of no country, with Gompertz's law of death and the same rates every year."""
        death = np.minimum(np.array([[4e-4], [7e-4]]) * np.exp(0.08 * (AGES - FIRST_AGE)), 0.7)
        living = np.cumprod(np.insert(1 - death[:, :-1], 0, 1.0, 1) / 1.005, 1)
        young, married = np.exp(-(((AGES - 27) / 15) ** 2)) + 0.05, 0.7 * np.exp(-(((AGES - 52) / 32) ** 4))
        tables = (
            np.broadcast_to(it, (1, 2, len(AGES))) for it in (death, young / 10, young / 50, living, married)
        )
        return cls(0, *tables, np.array([0.008]), np.array([0.003]), np.linspace(0.1, 0.9, 9))  # type: ignore[call-arg,arg-type]

    def rows(self, years: np.ndarray | int) -> np.ndarray:
        """Return the row of the tables that holds in each of `years`."""
        return np.clip(np.asarray(years) - self.first_year, 0, len(self.death) - 1)

    def frozen(self, year: int) -> Self:
        """Return these tables, with the rates of `year` held in every later year."""
        kept = slice(int(self.rows(year)) + 1)
        return dataclasses.replace(
            self, **{name: getattr(self, name)[kept] for name in (*_BY_AGE, *_BY_YEAR)}
        )
