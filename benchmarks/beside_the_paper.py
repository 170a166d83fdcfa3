"""The Texas7k case study's tables, from a finished sweep: python -m benchmarks.beside_the_paper SWEEP_DIR"""

from __future__ import annotations

import sys

import emberline

GROUPS = ("overall", "uninsured", "low_income", "hispanic", "white", "black", "indigenous", "asian")


def main(folder: str) -> None:
    columns = ("model", "budget", *GROUPS, "gap", "avoidable MWh", "useless $M")
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for plan in sorted(emberline.load_results(folder).plans, key=lambda plan: plan.budget):
        found = plan.explanation
        waste = (f"{found.avoidable_shed_mwh:,.0f}", f"{found.useless_spending:.0f}") if found else ("", "")
        shed = (f"{100 * plan.shed_fraction[group]:.2f}" for group in GROUPS)
        print(f"| {' | '.join([plan.model, f'{plan.budget:g}', *shed, f'{plan.gap:.2%}', *waste])} |")


if __name__ == "__main__":
    main(sys.argv[1])
