"""The keys that say which physical rules a map is made to obey."""

from cloudflux.job.section import Section


class Consistency(Section):
    """Rules that are applied to any method's estimates. With all of them off, it stands alone."""

    bounds: bool = True
    """Keep GPP and respiration, and the limits of their intervals, at or above 0."""
    carbon_balance: bool = True
    """Where `variable` has gpp, reco and nee: make NEE = RECO - GPP."""
    latent_heat: bool = True
    """Where `variable` has le and et: make them one flux, at 2.45 MJ kg-1."""
    energy_balance: bool = False
    """Make LE + H = Rn - G. Rn is the flux rn or the driver net_radiation, and G the driver g."""
    match_products: bool = True
    """Where a product is missing for a time, match the others' estimate to that of them all."""

    @property
    def stated(self) -> dict[str, bool]:
        """The keys that the job sets, even to their defaults. They overrule a saved model's."""
        return self.model_dump(exclude_unset=True)
