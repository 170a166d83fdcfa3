"""exhibit.xlsx: the assumptions, and each investment's cost, benefit and ratio as formulas on them.

Every formula is saved with Emberline's own figure, so a viewer that does not calculate still shows it.
"""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from emberline import storage
from emberline.errors import InputError
from emberline.model.investments import Investments, choice_names, outages_removed
from emberline.model.outages import OutageSources, risk_by_day
from emberline.model.pricing import project_capital, yearly_shares
from emberline.model.problem import OVERALL
from emberline.reporting import findings, words
from emberline.reporting.blocks import Row, rows_of
from emberline.reporting.scope import Scope
from emberline.reporting.sections import columns as cols
from emberline.reporting.wording import source_wording
from emberline.reporting.workbook.assumptions import MONEY, RATIO, Assumptions
from emberline.reporting.workbook.sheets import Book, Content, Field, Formula, Sheet
from emberline.reporting.workbook.sources import add_sources, notes_for
from emberline.results.metrics.bills import Bills, first_year_shares, has_bills, peak_bill
from emberline.results.metrics.economics import appraise, has_values, project_ratios, terms_of
from emberline.results.metrics.purchases import named_projects, project_worths
from emberline.results.plan import Plan
from emberline.results.runs import Results
from emberline.storage import StrPath

_AMOUNT, _DOLLARS, _BILL, _RISK = "#,##0.0", "$#,##0.00", "$#,##0.000", "#,##0.0000"
_NUMBER = Field("Plan no.", "0", 9)
_VALUE = {
    "cost": Field("Cost ($ million)", MONEY),
    "yearly_cost": Field("Yearly cost ($ million)", MONEY),
    "benefit": Field("Yearly benefit ($ million)", MONEY),
    "ratio": Field("Benefit-cost ratio", RATIO),
}


def write_exhibit(results: Results, folder: StrPath, *, note: str = "") -> Path:
    scope, path = Scope(results), Path(folder) / "exhibit.xlsx"
    if results.study.economics is None:
        raise InputError(
            "--workbook: the study has no [economics], so there is no yearly cost or benefit. Add that "
            "section, score the plan with `emberline evaluate`, and report on the new folder."
        )
    plans = [plan for plan in scope.funded if plan.cost > 0]
    if not plans:
        raise InputError(
            "--workbook: there is no plan here to value. Give the folder of a plan that has a cost."
        )
    storage.write_bytes(path, _Exhibit(scope, plans, note).book.finished())
    return path


class _Exhibit:
    """`choices` are the positions in `choice_names` that hold any capital."""

    def __init__(self, scope: Scope, plans: list[Plan], note: str) -> None:
        self.scope, self.book, self.schedule = scope, Book(), scope.results.schedule
        self.study = study = scope.study
        self.terms, self.records = terms_of(study), OutageSources(study).records
        self.adds_up = bool(self.records) and all(record.is_additive for record in self.records)
        capital = np.vstack([project_capital(study, plan.investments) for plan in plans])
        self.choices, self.projects = np.flatnonzero(capital.any(axis=0)).tolist(), len(capital)

        totals = Sheet(self.book, "Plans", self._plan_fields(), frozen=2)
        self.inputs = Assumptions(self.book, study, self.choices, with_effects=self.adds_up)
        self.rows = Sheet(self.book, "Investments", self._investment_fields(), frozen=3)
        for number, plan in enumerate(plans, 1):
            named: dict[str, Content] = {"number": number, "plan": words.run_title(plan)}
            table = self._figures(plan)
            for row in rows_of(table):
                self.rows.add(named | self._investment(row))
            totals.add(named | self._totals(plan, table))
        self.rows.add_filter()
        totals.add_notes(*notes_for(scope, note, adds_up=self.adds_up).values(), across=6)
        add_sources(self.book, scope, plans, note, adds_up=self.adds_up)

    def _for_each_choice(self, key: str, heading: str) -> dict[str, Field]:
        names = [words.measure(name) for name in choice_names(self.study)]
        return {f"{key}_{k}": Field(f"{names[k]}: {heading} ($ million)", MONEY, 20) for k in self.choices}

    def _removed_fields(self) -> dict[str, Field]:
        shed = Field(f"Loss removed ({self.study.terms.unit} over the study's days)", _AMOUNT, 28)
        return {"shed": shed, "risk": Field(f"Fire risk removed ({self._risk_unit})", _RISK, 20)}

    @property
    def _risk_unit(self) -> str:
        return source_wording(self.study).risk_total

    def _plan_fields(self) -> dict[str, Field]:
        fields = {"number": _NUMBER, "plan": Field("Plan", width=38), **_VALUE}
        fields["net"] = Field("Net benefit ($ million a year)", MONEY)
        fields["break_even"] = Field(f"Break-even value ($ a {self.study.terms.one_unit})", _DOLLARS, 20)
        if has_bills(self.study):
            fields["bill"] = Field("Peak monthly bill ($ a ratepayer)", _BILL)
        fields["unpaid"] = Field("Investments with a ratio below 1", "#,##0")
        if not self.adds_up:
            fields["summed"] = Field("Sum of its rows' yearly benefits, not used ($ million)", MONEY, 22)
        fields |= self._removed_fields()
        return fields | {"own_ratio": Field("Ratio at the study's own assumptions", RATIO)}

    def _investment_fields(self) -> dict[str, Field]:
        fields = {"number": _NUMBER, "plan": Field("Plan", width=38), "place": Field("Where", width=36)}
        fields |= {"measure": Field("Measure", width=28), "miles": Field("Length (miles)", "#,##0.00", 12)}
        fields |= {"units": Field("Units", "#,##0", 10)} if self.study.sites else {}
        fields |= {"year": Field("Year finished", "0", 13)} if self.schedule else {}
        fields |= _VALUE | self._removed_fields() | self._for_each_choice("capital", "planned cost")
        if self.adds_up:
            for k, record in enumerate(self.records):
                heading = f"Recorded on these miles: {words.spaced(record.name) or 'outages'}"
                fields[f"recorded_{k}"] = Field(f"{heading} ({self.study.terms.unit})", _AMOUNT, 22)
            fields["at_risk"] = Field(f"Fire risk on these miles ({self._risk_unit})", _RISK, 20)
        if has_bills(self.study):
            fields["revenue"] = Field("Revenue requirement in its first year ($ million)", MONEY, 20)
        return fields if self.adds_up else fields | {"remark": Field("Remark", width=56)}

    def _figures(self, plan: Plan) -> pd.DataFrame:
        """A row for each project. `recorded_` and `at_risk` are for its miles, before any work."""
        study, bought, terms = plan.study, plan.investments, self.terms
        capital, ((shed,), risk) = project_capital(study, bought), project_worths(plan, [OVERALL])
        table = named_projects(study, bought).assign(cost=capital.sum(axis=1))
        table = table.assign(**{f"capital_{k}": capital[:, k] for k in self.choices})
        if self.adds_up:
            nothing, measure = Investments.burying(study, False), np.nonzero(bought.taken.T)[1]
            recorded = [bought.of_lines(bought.extent * each.bus_shed(nothing)[:-1]) for each in self.records]
            table = table.assign(**{f"recorded_{k}": each for k, each in enumerate(recorded)})
            table["at_risk"] = bought.of_lines(bought.extent * risk_by_day(study).sum(axis=0))
            shed = (np.transpose(recorded) * outages_removed(study)[measure]).sum(axis=1)
        if has_bills(study):
            table["revenue"] = capital @ first_year_shares(study)
        if self.schedule:
            table["year"] = self.schedule.spans[1] + (self.schedule.first_year or 1) - 1
        yearly_risk = risk / plan.problem.sources.first.years_of_risk(terms)
        valued = project_ratios(terms, capital @ yearly_shares(study, terms), shed, yearly_risk)
        return table.assign(shed=shed, risk=risk).join(
            valued.reindex(columns=["yearly_cost", "yearly_benefit", "ratio"])
        )

    def _investment(self, row: Row) -> dict[str, Content]:
        inputs, place = self.inputs, cols.place_of(self.study, row)
        held = [k for k in self.choices if row[f"capital_{k}"]]

        def of_capital(key: str, shares: Mapping[int, str] | None = None) -> Formula:
            terms = (
                f"{{capital_{k}}}*{inputs.cost_factor[k]}" + (f"*{shares[k]}" if shares else "") for k in held
            )
            return Formula("+".join(terms) or "0", row[key])

        cells: dict[str, Content] = {key: None if pd.isna(value) else value for key, value in row.items()}
        cells |= {
            "place": place.text + f" ({place.detail})" * bool(place.detail),
            "measure": words.measure(row["measure"]),
        }
        cells |= {"cost": of_capital("cost"), "yearly_cost": of_capital("yearly_cost", inputs.yearly_share)}
        if "revenue" in row:
            cells["revenue"] = of_capital("revenue", inputs.first_year_share)
        if self.adds_up:
            risk, *outages = inputs.effects[row["measure"]]
            cells["shed"] = Formula(
                "+".join(f"{{recorded_{k}}}*{each}" for k, each in enumerate(outages)), row["shed"]
            )
            cells["risk"] = Formula(f"{{at_risk}}*{risk}", row["risk"])
        if math.isnan(row["shed"]):
            return cells | {"ratio": None, "remark": "Not worked out, or the grid cannot run without it."}
        cells |= self._worth(row["yearly_benefit"], row["ratio"])
        return cells | {"remark": "With all the others in place. Do not add up."}

    def _worth(self, benefit: float, ratio: float) -> dict[str, Content]:
        inputs = self.inputs
        valued = f"({{shed}}/{inputs.horizon}*{inputs.value_of_shed}+{self._risk_in_dollars})/1000000"
        return {
            "benefit": Formula(inputs.if_valued(valued), benefit),
            "ratio": Formula(inputs.if_valued('IF({yearly_cost}>0,{benefit}/{yearly_cost},"")'), ratio),
        }

    @property
    def _risk_in_dollars(self) -> str:
        """A record's risk is a year's already."""
        return "{risk}" + f"/{self.inputs.horizon}" * (not self.records) + f"*{self.inputs.value_of_risk}"

    def _totals(self, plan: Plan, table: pd.DataFrame) -> dict[str, Content]:
        season, baseline = findings.on_every_day(plan, self.scope.baseline)
        figures, inputs = appraise(season, baseline), self.inputs
        of_plan = f"{self.rows.column('number', self.projects)},{{number}}"

        def summed(key: str, total: float) -> Formula:
            return Formula(f"SUMIF({of_plan},{self.rows.column(key, self.projects)})", total)

        cells: dict[str, Content] = {
            "cost": summed("cost", plan.cost),
            "yearly_cost": summed("yearly_cost", figures.yearly_cost),
        }
        if self.schedule and self.schedule.financing:
            cells["bill"] = self._add_bills(self.schedule.financing)
        elif has_bills(self.study):
            cells["bill"] = Formula(inputs.monthly(summed("revenue", 0).text), peak_bill(plan))
        if table["shed"].notna().any():
            ratios, benefits = table["ratio"], table["yearly_benefit"]
            unpaid = f'COUNTIFS({of_plan},{self.rows.column("ratio", self.projects)},"<1")'
            cells["unpaid"] = Formula(
                inputs.if_valued(unpaid), (ratios < 1).sum() if has_values(self.terms) else math.nan
            )
            cells["summed"] = Formula(inputs.if_valued(summed("benefit", 0).text), benefits.sum(min_count=1))
        if baseline is None:
            return cells
        shed, risk = baseline.shed_mwh - season.shed_mwh, baseline.live_risk - season.live_risk
        cells |= (
            {"shed": summed("shed", shed), "risk": summed("risk", risk)}
            if self.adds_up
            else {"shed": shed, "risk": risk}
        )
        to_repay = f"({{yearly_cost}}*1000000-{self._risk_in_dollars})"
        cells["break_even"] = Formula(
            f'IF({{shed}}>0,{to_repay}/({{shed}}/{inputs.horizon}),"")', figures.break_even
        )
        cells["net"] = Formula(inputs.if_valued("{benefit}-{yearly_cost}"), figures.net_benefit)
        return cells | self._worth(figures.yearly_benefit, figures.ratio) | {"own_ratio": figures.ratio}

    def _add_bills(self, bills: Bills) -> Formula:
        """Returns the peak."""
        first = self.schedule and self.schedule.first_year
        fields = {
            "year": Field("Year" + f" (1 is {first})" * bool(first), "0", 14),
            "bill": Field("Monthly bill ($ a ratepayer)", _BILL),
        }
        fields["revenue"] = Field("Revenue requirement ($ million)", MONEY)
        fields |= self._for_each_choice("spent", "planned spending") | self._for_each_choice(
            "serving", "in service"
        )
        sheet = Sheet(self.book, "Bills", fields | self._for_each_choice("base", "not yet depreciated"))
        inputs, count, serving, base = self.inputs, len(bills.table), bills.in_service, bills.rate_base
        years = sheet.column("year", count)
        for at, row in enumerate(rows_of(bills.table)):
            cells: dict[str, Content] = {"year": row["year"]}
            needs = []
            for k in self.choices:
                life, spending = inputs.life[k], f"SUMIFS({sheet.column(f'spent_{k}', count)},{years}"
                whole = f'{spending},"<"&{{year}},{years},">="&({{year}}-INT({life})))'
                before = [sheet.cell(f"{key}_{k}", sheet.rows) for key in ("base", "spent", "serving")]
                cells[f"spent_{k}"] = bills.spending[at, k] if at < len(bills.spending) else 0.0
                cells[f"serving_{k}"] = Formula(
                    f"{whole}+MOD({life},1)*{spending},{{year}}-INT({life})-1)", serving[at, k]
                )
                cells[f"base_{k}"] = Formula("{}+{}-{}/{}".format(*before, life), base[at, k]) if at else 0.0
                repaid = f"{{serving_{k}}}*(1/{life}+{inputs.upkeep[k]})"
                needs.append(f"({repaid}+{{base_{k}}}*{inputs.cost_of_capital})*{inputs.cost_factor[k]}")
            cells["revenue"] = Formula("+".join(needs), row["revenue_requirement"])
            sheet.add(cells | {"bill": Formula(inputs.monthly("{revenue}"), row["monthly_bill"])})
        return Formula(f"MAX({sheet.column('bill', count)})", bills.table["monthly_bill"].max())
