"""WECANN: one small network for several fluxes, trained on products (Alemohammad et al. 2017)."""

from cloudflux.methods.wecann.method import Wecann

__all__ = ["Wecann"]
