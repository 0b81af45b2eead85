"""Closing the energy balance, which eddy covariance leaves about a fifth short."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd

from cloudflux.job.towers import Closure
from cloudflux.towers.screening_log import ScreeningLog

# Beyond these the sums are too near zero to divide, or a term is in other units.
FACTOR_RANGE = (1 / 3, 3)


@dataclass(frozen=True)
class Balance:
    """A site's energy terms. `screened` gives any of the roles that it `has`."""

    site: str
    has: Collection[str]
    screened: Callable[[str], pd.Series]
    account: ScreeningLog

    def closed(self, flux: str, closure: Closure) -> pd.Series | None:
        """`le` or `h`, closed as asked or as near to that as the site's columns allow."""
        corrected = f"{flux}_corrected"
        if closure == "auto" and corrected in self.has:
            return self.screened(corrected)
        if closure == "residual" and flux == "le" and (terms := self._terms("rn", "g", "h")):
            return terms["rn"] - terms["g"] - terms["h"]
        if flux not in self.has:
            if corrected not in self.has:
                return None
            self._note(f"{flux}: the files have only the network's corrected flux, which is used")
            return self.screened(corrected)
        if closure == "none" or (closure == "residual" and flux == "h"):
            return self.screened(flux)
        terms = {} if closure == "residual" else self._terms("le", "h", "rn", "g")
        if not terms:
            self._note(f"{flux}: no terms to close the energy balance, so values are kept as given")
            return self.screened(flux)
        return self.screened(flux) * self._bowen_factor(terms)

    def _bowen_factor(self, terms: dict[str, pd.Series]) -> float:
        """(Rn − G) / (H + LE), from sums over the whole record."""
        available, turbulent = (terms["rn"] - terms["g"]).sum(), (terms["h"] + terms["le"]).sum()
        if turbulent and FACTOR_RANGE[0] <= available / turbulent <= FACTOR_RANGE[1]:
            self._note("the energy balance is closed with one Bowen-ratio factor per site")
            return float(available / turbulent)
        self.account.warn(
            self.site,
            "Rn − G and H + LE differ more than threefold, so the energy balance is not closed. "
            "Check their units and signs",
        )
        return 1.0

    def _terms(self, *roles: str) -> dict[str, pd.Series]:
        """The terms at the times when all of them are good; nothing if there are none."""
        if not all(role in self.has for role in roles):
            return {}
        together = pd.DataFrame({role: self.screened(role) for role in roles}).dropna()
        return {} if together.empty else {role: together[role] for role in roles}

    def _note(self, text: str) -> None:
        self.account.note(self.site, text)
