"""The keys that say which physical rules a map is made to obey."""

from cloudflux.job.section import Section


class Consistency(Section):
    """Rules that are applied to any method's estimates. With all of them off, it stands alone."""

    bounds: bool = True
    """Keep GPP and respiration, and the limits of their intervals, at or above 0."""
    carbon_balance: bool = True
    """Where `variable` has gpp, reco and nee: make NEE = RECO - GPP."""
    energy_balance: bool = False
    """Make LE + H = Rn - G."""
    match_products: bool = True
    """Where a product is missing for a time, match the others' estimate to that of them all."""
