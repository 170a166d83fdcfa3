"""Whom the vulnerability indices reach and whom they miss."""

from __future__ import annotations

from functools import partial

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import (
    Block,
    Chart,
    Column,
    Option,
    Row,
    Section,
    Switch,
    Table,
    Text,
    column,
    text_column,
)
from emberline.reporting.figures import charts
from emberline.reporting.scope import Scope
from emberline.results.metrics.aggregation import (
    HIGH_POVERTY,
    HIGH_RISK,
    HIGH_SHARE,
    index_correlations,
    index_coverage,
    index_reach,
    missed_tracts,
    population_groups,
    tract_poverty,
)
from emberline.results.plan import Plan
from emberline.study import Study

_CURSE = (
    "A vulnerability index flags whole census tracts by their averages. A small group that lives scattered "
    "among better-off neighbours can be hit hardest and still fall outside every flagged tract, so money "
    "steered by the index passes it by. This is called the curse of aggregation."
)


def aggregation(scope: Scope) -> Section:
    study = scope.study
    blocks: list[Block] = [Text(_CURSE)]
    if not study.people.indices:
        blocks.append(Text("This study has no vulnerability index, so there is none to examine.", "absent"))
    elif study.people.tracts is None:
        absent = "Which tracts are missed cannot be shown, as this study gives {people} only by {bus}."
        blocks += [scope.by_plan(_reach), Text(words.worded(study, absent), "absent")]
    else:
        groups = population_groups(study)
        missed = [Option(name, {"group": name}, _missed(study, name), words.label(name)) for name in groups]
        blocks += [*_correlations(study), scope.by_plan(_coverage)]
        if missed:
            blocks.append(Switch("group", missed))
    return Section("indices", "Indices", "Whom the indices miss", blocks)


def _reach(plan: Plan) -> list[Block]:
    columns = [
        text_column("Index", "index", words.label),
        column(f"Of all {plan.study.terms.people}", "people_share", fmt.share),
        column("Of the hardest hit", "hardest_hit_share", fmt.share),
        column("Of the loss", "shed_share", fmt.share),
        column("Of the spending", "spending_share", fmt.share),
    ]
    caption = words.worded(
        plan.study,
        "The hardest hit are the tenth of all {people} who lose most hours under the chosen plan, or all who "
        "lose any if those are fewer. An index that finds them flags a larger part of them than of everyone.",
    )
    return [Table("index_reach", "The part that each index flags", caption, index_reach(plan), columns)]


def _correlations(study: Study) -> list[Block]:
    table, indices = index_correlations(study), study.people.indices
    factors = table[table["index"] == indices[0]]
    names = [
        f"{words.label(name)} share" if kind == "share" else words.label(name)
        for name, kind in factors[["factor", "kind"]].to_numpy()
    ]
    values = table["correlation"].to_numpy().reshape(len(indices), -1).T
    draw = partial(charts.heatmap, rows=names, columns=[words.label(name) for name in indices], values=values)
    caption = (
        "Correlation over tracts. Near +1 the index flags the tracts that are high in that row, near "
        f"{fmt.MINUS}1 those that are low, and near 0 it is blind to it."
    )
    columns = [
        text_column("Index", "index", words.label),
        text_column("Against", "factor", words.label),
        column("Correlation", "correlation", partial(fmt.fixed, places=2)),
    ]
    return [
        Chart("index_correlations", "What each index follows", caption, draw),
        Table("index_correlations", "The correlations as a table", "", table, columns, folded=True),
    ]


def _coverage(plan: Plan) -> list[Block]:
    table = index_coverage(plan)
    rows = [
        {"group": name, "of": part.set_index("index")} for name, part in table.groupby("group", sort=False)
    ]
    columns = [text_column("Group", "group", words.label)]
    for index in plan.study.people.indices:
        for key, unit in (("people_covered", "of its people"), ("shed_covered", "of its loss")):
            columns.append(Column(f"{words.label(index)} covers", partial(_covered, index, key), unit))
    caption = (
        "The share of each group's people, and of its loss under the chosen plan, in the tracts that an "
        "index flags. Where the share of loss is low, a policy built on that index has little reason to "
        "help the group."
    )
    return [Table("index_coverage", "How much of each group an index covers", caption, table, columns, rows)]


def _covered(index: str, key: str, row: Row) -> str:
    return fmt.share(row["of"].at[index, key])


def _missed(study: Study, group: str) -> list[Block]:
    table, name, tracts = missed_tracts(study, group), words.label(group), study.people.tracts
    assert tracts is not None
    high = [f"the top {100 - HIGH_SHARE}% for {name} share", f"the top {100 - HIGH_RISK}% for ignition risk"]
    columns = [
        text_column("Census tract", "tract"),
        column("People", "people", fmt.fixed),
        column(f"{name} share", "group_share", fmt.share),
        column(f"{name} share", "share_percentile", fmt.fixed, "percentile"),
        column("Ignition risk", "risk_percentile", fmt.fixed, "percentile"),
    ]
    unknown = " The study has no measure of poverty."
    if tract_poverty(tracts) is not None:
        high.append(f"the top {100 - HIGH_POVERTY}% for poverty")
        columns.append(column("Poverty", "poverty_percentile", fmt.fixed, "percentile"))
        unknown = ""
    if table.empty:
        return [Text(f"No tract in {fmt.listed(high)} is missed by every index.{unknown}")]
    caption = (
        f"These are in {fmt.listed(high)}, yet no index flags them. They are home to "
        f"{fmt.fixed(table['group_people'].sum())} people of this group. A tract's ignition risk is that of "
        f"the {'segments' if study.segments else 'lines into the substations'} that supply it.{unknown}"
    )
    title = f"{name}: {fmt.counted(len(table), 'tract')} that every index misses"
    return [Table("missed_tracts", title, caption, table, columns)]
