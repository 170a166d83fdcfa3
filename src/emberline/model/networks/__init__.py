"""The network models: how the lines that are off turn into shed."""

from emberline.model.networks.base import NetworkModel
from emberline.model.networks.meshed import Meshed
from emberline.model.networks.radial import Radial
from emberline.study import Study


def network_of(study: Study) -> NetworkModel:
    return Meshed(study) if study.segments is None else Radial(study, study.segments)
