"""The energy-balance correction. Eddy covariance leaves H + LE about a fifth short of Rn − G."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd

from cloudflux.job.towers import Closure
from cloudflux.towers.screening_log import ScreeningLog

# Beyond these factors the sums are too near zero to divide, or a term is in other units.
MIN_BOWEN_FACTOR = 1 / 3
MAX_BOWEN_FACTOR = 3


@dataclass(frozen=True)
class EnergyBalance:
    """The terms of one site's energy balance."""

    site: str
    roles: Collection[str]  # those that the site has values of
    screened: Callable[[str], pd.Series]  # gives the screened values of one of these roles
    screening_log: ScreeningLog

    def corrected_flux(self, flux: str, closure: Closure) -> pd.Series | None:
        """`le` or `h`, corrected as `closure` asks, or as nearly as the site's columns allow."""
        corrected_role = f"{flux}_corrected"
        if closure == "auto" and corrected_role in self.roles:
            return self.screened(corrected_role)
        if closure == "residual" and flux == "le":
            terms = self._simultaneous_terms("rn", "g", "h")
            if terms:
                return terms["rn"] - terms["g"] - terms["h"]
        if flux not in self.roles:
            if corrected_role not in self.roles:
                return None
            self._note(f"{flux}: the files have only the network's corrected flux, which is used")
            return self.screened(corrected_role)
        if closure == "none" or (closure == "residual" and flux == "h"):
            return self.screened(flux)
        if closure in ("auto", "bowen"):
            terms = self._simultaneous_terms("le", "h", "rn", "g")
            if terms:
                return self.screened(flux) * self._bowen_factor(terms)
        self._note(f"{flux}: no terms to close the energy balance, so values are kept as given")
        return self.screened(flux)

    def _bowen_factor(self, terms: dict[str, pd.Series]) -> float:
        """(Rn − G) / (H + LE), from sums over the whole record."""
        available_energy = (terms["rn"] - terms["g"]).sum()
        turbulent_flux = (terms["h"] + terms["le"]).sum()
        if turbulent_flux:
            factor = float(available_energy / turbulent_flux)
            if MIN_BOWEN_FACTOR <= factor <= MAX_BOWEN_FACTOR:
                self._note("the energy balance is closed with one Bowen-ratio factor per site")
                return factor
        self.screening_log.warn(
            self.site,
            "Rn − G and H + LE differ more than threefold, so the energy balance is not closed. "
            "Check their units and signs",
        )
        return 1.0

    def _simultaneous_terms(self, *roles: str) -> dict[str, pd.Series]:
        """The terms at the times when all of them are good. Empty if there is no such time."""
        if not all(role in self.roles for role in roles):
            return {}
        together = pd.DataFrame({role: self.screened(role) for role in roles}).dropna()
        return {} if together.empty else {role: together[role] for role in roles}

    def _note(self, text: str) -> None:
        self.screening_log.note(self.site, text)
