"""How a Plan and a Study show themselves in a notebook."""

from emberline.reporting.blocks import Block, Facts, Text
from emberline.reporting.maps import study_maps
from emberline.reporting.page import fragment_html
from emberline.reporting.scope import Scope
from emberline.reporting.sections.assumptions import study_facts
from emberline.reporting.sections.losses import group_table
from emberline.reporting.sections.spending import investment_tables
from emberline.reporting.sections.summary import first_screen, plan_in_detail
from emberline.reporting.wording import network_wording
from emberline.results.plan import Plan
from emberline.results.runs import results_of
from emberline.study import Study


def html_of(record: Plan | Study) -> str:
    return plan_html(record) if isinstance(record, Plan) else study_html(record)


def plan_html(plan: Plan) -> str:
    scope = Scope(results_of(plan))
    said = [*_note(plan.study), *first_screen(scope, plan), *plan_in_detail(scope, plan)]
    blocks = [*said, group_table(plan, scope.baseline), *investment_tables(plan, scope.baseline)]
    return fragment_html(plan.study.name, blocks)


def study_html(study: Study) -> str:
    warnings = [Text(warning, "absent") for warning in study.warnings]
    maps = study_maps(study)[:1] if network_wording(study).is_placed else []
    return fragment_html(study.name, [*_note(study), Facts(study_facts(study)), *warnings, *maps])


def _note(study: Study) -> list[Block]:
    return [Text(study.note, "caution")] if study.note else []
