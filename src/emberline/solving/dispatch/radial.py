"""The shed on a radial network, which follows from the decisions but for what the sites do."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from emberline.model.constraints.radial import Constants, add_own_supply
from emberline.model.constraints.sites import add_units
from emberline.model.problem import Decisions
from emberline.model.program import Builder
from emberline.model.radial import Chains
from emberline.model.sites import SiteOutput
from emberline.results.verify import Dispatch
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.horizon import Dispatcher, normalised
from emberline.solving.dispatch.schedule import COST_UNITS, output_in, priced_for_wear
from emberline.study import Floats, Mask


class RadialDispatcher(Dispatcher):
    @cached_property
    def chains(self) -> Chains:
        return Chains.of(self.study)

    def dispatch(self, decisions: Decisions, weights: Floats, control: Control) -> Dispatch | None:
        control.check()
        study, chains, load = self.study, self.chains, self.study.load
        shape, dark, sites = (len(load.hours), len(study.grid.buses)), chains.dark(study, decisions), None
        if study.outages is not None:
            mw = dark * chains.lost / load.hours[chains.day]
            shed = sparse.csr_array((mw, (chains.day, chains.segment)), shape=shape)
        else:
            is_dark = np.pad(dark.reshape(decisions.off.shape) > 0, ((0, 0), (0, 1)))
            if decisions.investments.units.any():
                sites = self._own_supply(decisions, is_dark[:, :-1], normalised(weights))

            def on_day(day: int) -> sparse.csr_array:
                local = self.local(day, decisions.investments, sites)
                demand = load.mw.at(load.periods_of(day)).clip(min=0)
                return sparse.csr_array(
                    is_dark[day] * (demand if local is None else demand - local.clip(0, demand))
                )

            shed = sparse.vstack([on_day(day) for day in range(len(is_dark))], format="csr")
        shed.eliminate_zeros()
        return Dispatch(shed, sparse.csr_array(shape), np.zeros((shape[0], 0)), sites=sites)

    def _own_supply(self, decisions: Decisions, is_dark: Mask, weights: Floats) -> SiteOutput:
        builder, built = Builder(), decisions.investments.units
        fixed, units = Constants.added_to(builder), add_units(builder, built, built)
        on, fed = fixed.where(~decisions.off), fixed.where(~is_dark)
        saved, output = add_own_supply(builder, self.study, units, on, fed)
        total = builder.variables("weighted_shed", 1, -np.inf, cost=COST_UNITS)
        terms = (0, total, -1), (0, saved.variables, saved.hours * weights[saved.bus])
        builder.rows("weighted_shed", 1, *terms, lower=0, upper=0)
        found = priced_for_wear(builder, self.study, output, np.arange(len(self.study.load.hours))).solve()
        assert found is not None
        return SiteOutput(*output_in(found.x, output, units))
