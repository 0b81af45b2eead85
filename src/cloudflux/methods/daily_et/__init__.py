"""Daily evapotranspiration from one satellite overpass (Wandera et al. 2017)."""

from cloudflux.methods.daily_et.method import DailyEt

__all__ = ["DailyEt"]
