"""Fire risk by day and branch, from tables or rasters, and the routes that branches follow."""

from emberline.inputs.fire.reader import read_risk, read_season
from emberline.inputs.fire.routes import read_routes
from emberline.inputs.fire.section import RiskSection
from emberline.inputs.horizon import HorizonSection

__all__ = ["HorizonSection", "RiskSection", "read_risk", "read_routes", "read_season"]
