"""A job's inputs as named series, whether they come from grids or from the tower table.

A series key is a driver's name, or `flux/name` for a product, which may hold several fluxes.
"""

from typing import NamedTuple

from cloudflux.job import Input, Job
from cloudflux.job.overpasses import role_of


class SeriesInput(NamedTuple):
    """Where one series comes from."""

    job_key: str  # such as `products.gleam`, for messages
    spec: Input
    role: str  # the flux or the kind of driver that it stands for


def product_key(flux: str, name: str) -> str:
    return f"{flux}/{name}"


def series_inputs(job: Job) -> dict[str, SeriesInput]:
    """The series that are read, by their keys. Derived drivers are not among them."""
    products = {
        product_key(flux, name): SeriesInput(f"products.{name}", spec, flux)
        for flux in job.variable
        for name, spec in job.products_of(flux).items()
    }
    drivers = {
        name: SeriesInput(f"drivers.{name}", spec, role_of(name))
        for name, spec in job.drivers.items()
        if not spec.derived
    }
    return products | drivers
