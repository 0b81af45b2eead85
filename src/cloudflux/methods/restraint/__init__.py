"""What keeps a learned estimate physical where no tower has taught it."""

from cloudflux.methods.restraint.fading import fit, restrained
from cloudflux.methods.restraint.supplies import DERIVED_NAMES, derived_drivers

__all__ = ["DERIVED_NAMES", "derived_drivers", "fit", "restrained"]
