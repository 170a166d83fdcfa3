"""A study with its rows in a standard order, so that the order of the case's rows cannot break a tie."""

from dataclasses import dataclass, fields, replace

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.model.networks import network_of
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.study import Branches, DcLinks, Ints, Profile, Study
from emberline.study.arrays import Frozen


@dataclass(frozen=True, eq=False)
class Reordered:
    """`bus` and `branch` give the position in `study` of each of the original's rows."""

    study: Study
    bus: Ints
    branch: Ints

    def decisions(self, original: Decisions) -> Decisions:
        order = np.argsort(self.branch)
        return Decisions(Investments(original.investments.taken[:, order]), original.off[:, order])

    def restored(self, original: Problem, plan: Plan) -> Plan:
        """A plan that invests in nothing, by the rows of the original study."""
        decisions = replace(plan.decisions, off=plan.decisions.off[:, self.branch])
        shed = plan.shed_mw[:, self.bus].sorted_indices()
        row = np.argsort(self.branch)
        shares = tuple(replace(each, lines=tuple(row[list(each.lines)].tolist())) for each in plan.doubts)
        return replace(plan, problem=original, decisions=decisions, shed_mw=shed, doubts=shares)


def in_standard_order(study: Study) -> Reordered:
    """Buses by id, segments by name, and the rest by their buses and data. Routes and tracts are left out."""
    grid, load, people = study.grid, study.load, study.people
    network = network_of(study)
    buses = network.standard_bus_order()
    place = np.argsort(buses)
    branches, links = _upward_branches(grid.branches, place), _upward_links(grid.links, place)
    units = replace(grid.generators, bus=place[grid.generators.bus])
    available = load.availability
    energy = [] if available is None else [available.series.sum(axis=0)[available.column] * available.scale]
    lines, by_bus = _order(branches, *study.risk.values, *_columns(study.rules)), _order(units, *energy)
    study, lines = network.in_order(buses, lines)
    ordered = replace(
        study,
        sites=(),
        grid=replace(
            grid,
            buses=grid.buses.reordered(buses),
            branches=branches.reordered(lines),
            generators=units.reordered(by_bus),
            links=links.reordered(_order(links)),
        ),
        load=replace(load, mw=_items(load.mw, buses), availability=available and _items(available, by_bus)),
        risk=replace(study.risk, values=np.ascontiguousarray(study.risk.values[:, lines])),
        people=replace(
            people,
            population=people.population[buses],
            counts={name: count[buses] for name, count in people.counts.items()},
            tracts=None,
        ),
        rules=study.rules.reordered(lines),
        measures=tuple(measure.reordered(lines) for measure in study.measures),
    )
    return Reordered(ordered, place, np.argsort(lines))


def _upward_branches(branches: Branches, place: Ints) -> Branches:
    """Each from its lower bus to its higher. The ends of one that is out of service mean nothing."""
    start, end = place[branches.from_bus] * branches.in_service, place[branches.to_bus] * branches.in_service
    return replace(
        branches,
        from_bus=np.minimum(start, end),
        to_bus=np.maximum(start, end),
        shift=np.where(start > end, -branches.shift, branches.shift),
        angle_min=np.where(start > end, -branches.angle_max, branches.angle_min),
        angle_max=np.where(start > end, -branches.angle_min, branches.angle_max),
        routes={},
    )


def _upward_links(links: DcLinks, place: Ints) -> DcLinks:
    start, end = place[links.from_bus], place[links.to_bus]
    least, most = np.where(start > end, [-links.maximum, -links.minimum], [links.minimum, links.maximum])
    return DcLinks(np.minimum(start, end), np.maximum(start, end), least, most)


def _columns(table: Frozen) -> list[np.ndarray]:
    return [column for field in fields(table) if isinstance(column := getattr(table, field.name), np.ndarray)]


def _order(table: Frozen, *extra_keys: np.ndarray) -> Ints:
    return np.lexsort([*_columns(table), *extra_keys][::-1])


def _items(profile: Profile, order: Ints) -> Profile:
    return Profile(profile.series, profile.column[order], profile.scale[order])
