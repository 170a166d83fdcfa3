"""The workbook's sheet of assumptions, and where on it each one is."""

import numpy as np

from emberline.model.investments import BURIAL, choice_names, measure_names, outages_removed, risk_removed
from emberline.model.outages import OutageSources
from emberline.model.pricing import yearly_shares
from emberline.reporting import words
from emberline.reporting.spreadsheet import Book, Field, Formula, Input, Sheet
from emberline.results.metrics.bills import MONTHS, first_year_shares, has_bills
from emberline.results.metrics.economics import has_values, terms_of
from emberline.study import Measure, Site, Study

MONEY, RATIO = "#,##0.000", "0.000"
_PERCENT, _DOLLARS, _YEARS = "0.00%", "#,##0.00", "General"
_LEAST = 1e-9  # for what a formula divides by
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
        self._sheet, self._study, self._terms = (
            Sheet(book, "Assumptions", _FIELDS),
            study,
            (terms := terms_of(study)),
        )
        self._rate = self._own("Discount rate", "discount_rate", "percent a year", _PERCENT, most=0.999)
        key = "value_of_customer_hour" if study.in_customer_hours else "value_of_lost_load"
        self.value_of_shed = self._own(
            "Value of lost power", key, f"dollars a {study.terms.one_unit}", _DOLLARS
        )
        self.value_of_risk = self._own(
            "Value of fire risk", "value_of_risk", "dollars a unit of risk", _DOLLARS
        )
        self.horizon = self._own(
            "Time that the study's days stand for", "horizon_years", "years", _YEARS, _LEAST
        )
        usual = "unless a measure has its own"
        self._life = self._own(f"Life, {usual}", "life_years", "years", _YEARS, _LEAST, 1000)
        self._upkeep = self._own(
            f"Upkeep, {usual}", "upkeep", "percent of the cost a year", _PERCENT, most=0.999
        )
        if has_bills(study):
            self.cost_of_capital = self._own(
                "Cost of capital, before tax", "cost_of_capital", "percent a year", _PERCENT, most=0.999
            )
            self._ratepayers = self._own("Ratepayers", "ratepayers", "accounts", "#,##0", _LEAST)
        self.cost_factor, self.life, self.upkeep = dict[int, str](), dict[int, str](), dict[int, str]()
        self.yearly_share, self.first_year_share = dict[int, str](), dict[int, str]()
        for choice in choices:
            self._add_costs(choice)
        self.effects: dict[str, list[str]] = {}
        if with_effects:
            self._add_effects()
        blank = "A value that is blank counts as nothing. With both blank, no benefit is shown."
        self._sheet.add_notes(
            study.note, blank * (None in (terms.value_of_shed, terms.value_of_risk)), across=4
        )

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

    def _own(self, label: str, key: str, unit: str, form: str, least: float = 0.0, most: float = 1e15) -> str:
        return self._add(label, Input(getattr(self._terms, key), form, least, most), unit, f"economics.{key}")

    def _add_costs(self, k: int) -> None:
        study, name = self._study, choice_names(self._study)[k]
        bought: list[Measure | Site | None] = [None, *study.measures, *study.sites]
        title, own, rate = words.measure(name), bought[k], self._rate
        self.cost_factor[k] = self._add(f"{title}: cost", Input(1.0, "0.00"), "times the planned cost", "")
        life, upkeep = self._life, self._upkeep
        if own and own.life_years:
            given = Input(own.life_years, _YEARS, _LEAST, 1000)
            life = self._add(f"{title}: life", given, "years", f"measures.{name}.life_years")
        if own and own.upkeep is not None:
            given = Input(own.upkeep, _PERCENT, most=0.999)
            upkeep = self._add(
                f"{title}: upkeep", given, "percent of the cost a year", f"measures.{name}.upkeep"
            )
        self.life[k], self.upkeep[k] = life, upkeep
        text = f"IF({rate}>0,{rate}/(1-(1+{rate})^(-{life})),1/{life})+{upkeep}"
        share = Formula(text, yearly_shares(study, self._terms)[k], _PERCENT)
        self.yearly_share[k] = self._add(f"{title}: yearly cost", share, "percent of the cost", _WORKED_OUT)
        if has_bills(study):
            text = f"(1/{life}+{upkeep})*MIN({life},1)+{self.cost_of_capital}"
            share, label = (
                Formula(text, first_year_shares(study)[k], _PERCENT),
                f"{title}: first year's revenue requirement",
            )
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
