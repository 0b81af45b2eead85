"""Eddy-covariance towers: from their files as downloaded to screened values per site and step."""

from cloudflux.towers.column import Column
from cloudflux.towers.igbp import igbp_code
from cloudflux.towers.reading import Towers, read_tower_rows, read_towers
from cloudflux.towers.screening_log import Removal

__all__ = ["Column", "Removal", "Towers", "igbp_code", "read_tower_rows", "read_towers"]
