"""What keeps a learned estimate physical where no tower has taught it."""

from cloudflux.methods.restraint.fading import fit, restrained
from cloudflux.methods.restraint.supplies import DERIVED_NAMES, derived_drivers, with_drivers

__all__ = ["DERIVED_NAMES", "derived_drivers", "fit", "restrained", "with_drivers"]
