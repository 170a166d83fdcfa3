"""The workbook's sheet of assumptions, and where on it each one is."""

from dataclasses import replace

import numpy as np

from emberline.model.investments import BURIAL, choice_names, measure_names, outages_removed, risk_removed
from emberline.model.outages import OutageSources
from emberline.model.pricing import yearly_shares
from emberline.reporting import words
from emberline.reporting.workbook.sheets import Book, Field, Formula, Input, Sheet
from emberline.results.metrics.bills import MONTHS, first_year_shares, has_bills
from emberline.results.metrics.economics import has_values, terms_of
from emberline.study import Measure, Site, Study

MONEY, RATIO = "#,##0.000", "0.000"
_PERCENT = "0.00%"
_LEAST = 1e-9  # for what a formula divides by
_RATE, _DOLLARS = Input(None, _PERCENT, most=0.999), Input(None, "#,##0.00")
_YEARS = Input(None, "General", _LEAST, 1000)
_KEYS = {  # the label, the unit and the cell of each
    "discount_rate": ("Discount rate", "percent a year", _RATE),
    "value_of_lost_load": ("Value of lost power", "dollars a MWh", _DOLLARS),
    "value_of_customer_hour": ("Value of lost power", "dollars a customer-hour", _DOLLARS),
    "value_of_risk": ("Value of fire risk", "dollars a unit of risk", _DOLLARS),
    "horizon_years": ("Time that the study's days stand for", "years", _YEARS),
    "life_years": ("Life", "years", _YEARS),
    "upkeep": ("Upkeep", "percent of the cost a year", _RATE),
    "cost_of_capital": ("Cost of capital, before tax", "percent a year", _RATE),
    "ratepayers": ("Ratepayers", "accounts", Input(None, "#,##0", _LEAST)),
}
_FIELDS = {
    "label": Field("Assumption", width=58),
    "value": Field("Value", "General", 16),
    "unit": Field("Unit", width=32),
    "source": Field("In the study file", width=46),
}
_WORKED_OUT = "worked out from the cells above"


class Assumptions:
    """Each attribute is a reference to a cell, or has one for each position in `choice_names` that is used.

    `effects` has, for each measure's name, the cell of the risk that it removes and then one for each record.
    """

    def __init__(self, book: Book, study: Study, choices: list[int], *, with_effects: bool) -> None:
        self._sheet, self._study = Sheet(book, "Assumptions", _FIELDS), study
        self._terms = terms = terms_of(study)
        key = "value_of_customer_hour" if study.in_customer_hours else "value_of_lost_load"
        self._rate, self.value_of_shed = self._own("discount_rate"), self._own(key)
        self.value_of_risk, self.horizon = self._own("value_of_risk"), self._own("horizon_years")
        self._life, self._upkeep = self._own("life_years"), self._own("upkeep")
        if has_bills(study):
            self.cost_of_capital, self._ratepayers = self._own("cost_of_capital"), self._own("ratepayers")
        self.cost_factor, self.life, self.upkeep = dict[int, str](), dict[int, str](), dict[int, str]()
        self.yearly_share, self.first_year_share = dict[int, str](), dict[int, str]()
        for choice in choices:
            self._add_costs(choice)
        self.effects: dict[str, list[str]] = {}
        if with_effects:
            self._add_effects()
        lacks_one = None in (terms.value_of_shed, terms.value_of_risk)
        self._sheet.add_notes(study.note, "A value that is blank counts as nothing." * lacks_one, across=4)

    def if_valued(self, formula: str) -> str:
        """Where the study gives no value, a benefit stays blank until the reader gives one."""
        if has_values(self._terms):
            return formula
        return f'IF(COUNT({self.value_of_shed},{self.value_of_risk})=0,"",{formula})'

    def monthly(self, millions: str) -> str:
        return f"{millions}*1000000/{self._ratepayers}/{MONTHS}"

    def _add(self, label: str, value: Input | Formula, unit: str, source: str) -> str:
        self._sheet.add({"label": label, "value": value, "unit": unit, "source": source})
        return self._sheet.last("value")

    def _own(self, key: str, measure: Measure | Site | None = None) -> str:
        """A key of `[economics]`, or the same key of a measure that has its own."""
        label, unit, cell = _KEYS[key]
        if measure is None:
            label += ", unless a measure has its own" * (key in ("life_years", "upkeep"))
            return self._add(label, replace(cell, value=getattr(self._terms, key)), unit, f"economics.{key}")
        label, source = f"{words.measure(measure.name)}: {label.lower()}", f"measures.{measure.name}.{key}"
        return self._add(label, replace(cell, value=getattr(measure, key)), unit, source)

    def _add_costs(self, k: int) -> None:
        study, name = self._study, choice_names(self._study)[k]
        bought: list[Measure | Site | None] = [None, *study.measures, *study.sites]
        title, own, rate = words.measure(name), bought[k], self._rate
        self.cost_factor[k] = self._add(f"{title}: cost", Input(1.0, "0.00"), "times the planned cost", "")
        life = self.life[k] = self._own("life_years", own) if own and own.life_years else self._life
        upkeep = self.upkeep[k] = self._own("upkeep", own) if own and own.upkeep is not None else self._upkeep
        text = f"IF({rate}>0,{rate}/(1-(1+{rate})^(-{life})),1/{life})+{upkeep}"
        share = Formula(text, yearly_shares(study, self._terms)[k], _PERCENT)
        self.yearly_share[k] = self._add(f"{title}: yearly cost", share, "percent of the cost", _WORKED_OUT)
        if has_bills(study):
            text = f"(1/{life}+{upkeep})*MIN({life},1)+{self.cost_of_capital}"
            share = Formula(text, first_year_shares(study)[k], _PERCENT)
            label = f"{title}: first year's revenue requirement"
            self.first_year_share[k] = self._add(label, share, "percent of the cost", _WORKED_OUT)

    def _add_effects(self) -> None:
        """A combined measure comes after its parts, since it leaves the product of what they leave."""
        study, records = self._study, [record.name for record in OutageSources(self._study).records]
        removed = np.column_stack([risk_removed(study), outages_removed(study)])
        labels = [
            "fire risk removed",
            *(f"outages removed, {words.spaced(name)}".rstrip(", ") for name in records),
        ]
        keys = ["risk_removed", *(f"outages_removed.{name}".rstrip(".") for name in records)]
        combines = [(), *(measure.combines for measure in study.measures)]
        for k, name in sorted(enumerate(measure_names(study)), key=lambda each: bool(combines[each[0]])):
            self.effects[name] = []
            for at, (label, key) in enumerate(zip(labels, keys, strict=True)):
                value: Input | Formula = Input(removed[k, at], _PERCENT, -9.99 * bool(at), 1.0)
                source = f"{'undergrounding' if k == BURIAL else f'measures.{name}'}.{key}"
                if combines[k]:
                    left = "*".join(f"(1-{self.effects[part][at]})" for part in combines[k])
                    value, source = Formula(f"1-{left}", removed[k, at], _PERCENT), _WORKED_OUT
                self.effects[name].append(
                    self._add(f"{words.measure(name)}: {label}", value, "percent, where it is done", source)
                )
