"""Physical relations, as plain functions of numbers or arrays.

Each docstring gives the source, the equation and the units. Equation numbers are those of the
BESS v2.0 paper (Li et al. 2023). The earlier papers are cited as BESS uses them, and were not
checked against their originals. "The BESS program" is a public working copy of the model that
predates the paper, and supplies the constants that the paper omits.

In the equations, t is a temperature in °C and T is one in K. P is the air pressure, and μ is the
cosine of the solar zenith angle. Rn is net radiation, and LE, H and G are the latent, sensible and
ground heat fluxes. Fluxes are per square metre of ground.
"""
