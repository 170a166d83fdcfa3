"""A table's columns as they leave Emberline. Within it they are named for transmission."""

from __future__ import annotations

import pandas as pd

from emberline.model.networks import network_of
from emberline.study import Study


def in_own_terms(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    return network_of(study).in_own_terms(table)
