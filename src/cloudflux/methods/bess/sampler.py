"""The adaptive Metropolis sampler (Haario et al. 2001), for a least-squares fit within bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_FIRST_ADAPTATION = 500  # the step at which the proposals first take the chain's covariance
_ADAPTATION_INTERVAL = 100  # steps
_INITIAL_SPREAD = 0.01  # the proposals' standard deviation until then, as a share of each range


@dataclass(frozen=True, eq=False)
class Posterior:
    """The second half of a Markov chain. The first half is discarded as burn-in."""

    draws: np.ndarray  # (step, parameter)
    acceptance: float  # the share of proposals that were accepted


def sample(
    sum_of_squares: Callable[[np.ndarray], float],
    observation_count: int,
    start: np.ndarray,
    bounds: np.ndarray,
    steps: int,
    random: np.random.Generator,
) -> Posterior:
    """Draw from the posterior of a fit with flat priors and normally distributed errors.

    `bounds` has a row of (low, high) for each parameter. The variance of the errors is unknown,
    and is drawn again at each step.
    """
    low, high = bounds.T
    parameter_count = len(start)
    jumps = random.standard_normal((steps, parameter_count))
    # Minus the log of a uniform number is exponential, so the Metropolis test needs no `exp`.
    thresholds = random.exponential(size=steps)
    precisions = random.gamma(observation_count / 2, size=steps)

    chain = np.empty((steps, parameter_count))
    is_accepted = np.zeros(steps, bool)
    current = start
    current_squares = sum_of_squares(start)
    proposal_scale = np.diag(_INITIAL_SPREAD * (high - low))
    for step in range(steps):
        if step >= _FIRST_ADAPTATION and step % _ADAPTATION_INTERVAL == 0:
            proposal_scale = _adapted_scale(chain[:step])
        proposal = current + proposal_scale @ jumps[step]
        if ((low <= proposal) & (proposal <= high)).all():
            variance = current_squares / 2 / precisions[step]
            proposed_squares = sum_of_squares(proposal)
            if proposed_squares - current_squares < 2 * variance * thresholds[step]:
                current, current_squares = proposal, proposed_squares
                is_accepted[step] = True
        chain[step] = current
    burn_in = steps // 2
    return Posterior(chain[burn_in:], float(is_accepted[burn_in:].mean()))


def _adapted_scale(chain: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the proposals' covariance: the chain's, times 2.4² / parameters."""
    parameter_count = chain.shape[1]
    covariance = np.atleast_2d(np.cov(chain.T)) + 1e-10 * np.eye(parameter_count)
    return np.linalg.cholesky(2.4**2 / parameter_count * covariance)
