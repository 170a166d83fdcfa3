"""What capital adds to customers' bills, with straight-line depreciation and a return on what is left."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from emberline.model.pricing import MILLION, lives_and_upkeep, project_capital
from emberline.results.solution import Solution
from emberline.study import Floats, Study

MONTHS = 12


def has_bills(study: Study) -> bool:
    terms = study.economics
    return terms is not None and None not in (terms.cost_of_capital, terms.ratepayers)


@dataclass(frozen=True, eq=False)
class Bills:
    """`spending` is years x `choice_names`, in millions. A year's is in service from the next.

    The other arrays have that layout too, and run until the last life ends.
    """

    study: Study
    spending: Floats

    @classmethod
    def at_once(cls, plan: Solution) -> "Bills":
        """For a plan with no schedule, which is built in year 1."""
        return cls(plan.study, project_capital(plan.study, plan.investments).sum(axis=0, keepdims=True))

    @cached_property
    def _age(self) -> Floats:
        """Years x years of spending x 1: the whole years of service that have gone before."""
        year, choice = np.nonzero(self.spending)
        last = max(year + 1 + np.ceil(self._lives[choice]), default=1)
        age = np.subtract.outer(np.arange(last), np.arange(1.0, len(self.spending) + 1))
        return np.asarray(age[..., np.newaxis])

    @property
    def _lives(self) -> Floats:
        assert self.study.economics
        return np.asarray(lives_and_upkeep(self.study, self.study.economics)[0])

    @property
    def in_service(self) -> Floats:
        """The capital that is within its life. A life that ends during a year counts for that part of it."""
        return np.asarray(
            (self.spending * (self._age >= 0) * (self._lives - self._age).clip(0, 1)).sum(axis=1)
        )

    @property
    def rate_base(self) -> Floats:
        """The capital that is not yet depreciated as each year starts."""
        left = (1 - self._age / self._lives).clip(min=0)
        return np.asarray((self.spending * (self._age >= 0) * left).sum(axis=1))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of bills.csv. The bill is in dollars, and the rest in millions."""
        terms = self.study.economics
        assert terms and terms.cost_of_capital is not None and terms.ratepayers
        lives, upkeep = lives_and_upkeep(self.study, terms)
        parts = {
            "depreciation": self.in_service @ (1 / lives),
            "return_on_capital": self.rate_base.sum(axis=1) * terms.cost_of_capital,
            "upkeep": self.in_service @ upkeep,
        }
        revenue = np.sum(list(parts.values()), axis=0)
        bill = revenue * MILLION / terms.ratepayers / MONTHS
        years = np.arange(1, len(revenue) + 1)
        return pd.DataFrame({"year": years, "revenue_requirement": revenue, "monthly_bill": bill, **parts})


def first_year_shares(study: Study) -> Floats:
    """For each of `choice_names`, what a dollar of capital needs in its first year of service."""
    terms = study.economics
    assert terms and terms.cost_of_capital is not None
    lives, upkeep = lives_and_upkeep(study, terms)
    return np.asarray((1 / lives + upkeep) * lives.clip(max=1) + terms.cost_of_capital)


def peak_bill(plan: Solution) -> float:
    """In dollars a month for each ratepayer, or NaN if the study lacks what that needs."""
    return float(Bills.at_once(plan).table["monthly_bill"].max()) if has_bills(plan.study) else math.nan
