"""`auto`: a blend of different learners, weighted by their cross-validated errors."""

from cloudflux.methods.auto.method import Auto

__all__ = ["Auto"]
