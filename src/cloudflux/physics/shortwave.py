"""Shortwave radiation: its bands, and what sunlit leaves, shaded leaves and the soil absorb.

The bands are photosynthetically active radiation (PAR), the near infrared (NIR) and ultraviolet
(UV). Absorption follows de Pury and Farquhar (1997) and Ryu et al. (2011). The *effective LAI* is
the leaf area index L times the clumping index Ω, in m2 m-2.
"""

import math
from typing import NamedTuple

from cloudflux.physics.compiled import clip, inlined

PHOTONS_PER_JOULE = 4.56  # µmol J-1, of PAR

_PAR_SCATTERING = 0.175  # by leaves
_NIR_SCATTERING = 0.825
_PAR_SOIL_REFLECTANCE = 0.15
_NIR_SOIL_REFLECTANCE = 0.30
_PAR_DIFFUSE_EXTINCTION = 0.72
_NIR_ABSORPTION_ROOT = math.sqrt(0.175)  # leaves absorb what they do not scatter


class Sunlight(NamedTuple):
    """The five components of incoming shortwave radiation, in W m-2."""

    par_beam: float
    par_diffuse: float
    nir_beam: float
    nir_diffuse: float
    uv: float


class Absorbed(NamedTuple):
    """The radiation that sunlit leaves, shaded leaves and the soil absorb, in W m-2."""

    sunlit: float
    shaded: float
    soil: float


@inlined
def partition(shortwave: float, cos_zenith: float, elevation: float) -> Sunlight:
    """Split shortwave S in W m-2 into five components that sum to it (Weiss and Norman 1985).

    UV is 5 % of S. The rest is divided like the light of a clear sky, which at an elevation z in
    m, with the optical path m = (1 − 2.25577e-5 z) ^ 5.25588 / μ and x = log10(1 / μ), has

        PAR beam = 600 μ exp(−0.185 m)
        PAR diffuse = 0.4 (600 μ − PAR beam)
        NIR beam = μ (720 exp(−0.06 m) − w)
        NIR diffuse = 0.6 ((720 − w) μ − NIR beam)
        water absorption w = 1320 × 10 ^ (−1.195 + 0.4459 x − 0.0345 x²)

    Clouds then turn part of each beam into diffuse light: see `_beam_left_by_clouds`.

    >>> [round(component) for component in partition(800.0, 0.866, 200.0)]
    [217, 137, 271, 136, 40]
    """
    air_mass = 1 / cos_zenith
    optical_path = air_mass * (1 - 2.25577e-5 * elevation) ** 5.25588
    par_beam = 600 * cos_zenith * math.exp(-0.185 * optical_path)
    par = par_beam + 0.4 * (600 * cos_zenith - par_beam)
    log_mass = math.log10(air_mass)
    water_absorption = 1320 * 10 ** (-1.195 + 0.4459 * log_mass - 0.0345 * log_mass * log_mass)
    nir_beam = max(cos_zenith * (720 * math.exp(-0.06 * optical_path) - water_absorption), 0.0)
    nir = nir_beam + max(0.6 * ((720 - water_absorption) * cos_zenith - nir_beam), 0.0)
    clearness = 0.95 * shortwave / (par + nir)
    par_beam *= _beam_left_by_clouds(clearness, 0.90, 0.70)
    nir_beam *= _beam_left_by_clouds(clearness, 0.88, 0.68)
    return Sunlight(
        clearness * par_beam,
        clearness * (par - par_beam),
        clearness * nir_beam,
        clearness * (nir - nir_beam),
        0.05 * shortwave,
    )


@inlined
def _beam_left_by_clouds(clearness: float, cloudless: float, span: float) -> float:
    """The fraction of a clear sky's beam share that is left (Weiss and Norman 1985).

        1 − ((cloudless − clearness) / span) ^ (2/3),  kept between 0 and 1

    `clearness` is the actual radiation divided by that of a clear sky.
    """
    return max(1 - ((cloudless - min(clearness, cloudless)) / span) ** (2 / 3), 0.0)


@inlined
def intercepted(extinction: float, effective_lai: float) -> float:
    """The fraction of light that a canopy intercepts, by Beer's law.

        E(k) = 1 − exp(−k Ω L),  for an extinction coefficient k

    >>> round(intercepted(0.5, 2.0), 3)
    0.632
    """
    return 1 - math.exp(-extinction * effective_lai)


@inlined
def sunlit_fraction(cos_zenith: float, lai: float, clumping: float) -> float:
    """The fraction of the leaf area that is sunlit (de Pury and Farquhar 1997; Ryu et al. 2011).

        f_sun = min((1 − exp(−k_b Ω L)) / (k_b L), 1),  with k_b = 0.5 / μ

    The leaf area index L is in m2 m-2, and the clumping index Ω has no unit.

    >>> round(sunlit_fraction(0.866, 3.0, 0.7), 3)
    0.406
    """
    k_black = 0.5 / cos_zenith
    return min(intercepted(k_black, clumping * lai) / (k_black * lai), 1.0)


@inlined
def absorbed_par(
    light: Sunlight, albedo: float, cos_zenith: float, effective_lai: float
) -> Absorbed:
    """The absorbed PAR in W m-2 for a visible albedo, by `_absorbed_in_band` (Ryu et al. 2011).

    Leaves scatter 0.175 and the soil reflects 0.15. The extinction coefficient is 0.46 / μ for
    the beam and 0.72 for diffuse light.

    >>> [round(flux) for flux in absorbed_par(partition(800, 0.866, 200), 0.04, 0.866, 2.1)]
    [206, 51, 83]
    """
    extinctions = 0.5 / cos_zenith, 0.46 / cos_zenith, _PAR_DIFFUSE_EXTINCTION
    return _absorbed_in_band(
        light.par_beam,
        light.par_diffuse,
        albedo,
        _PAR_SCATTERING,
        _PAR_SOIL_REFLECTANCE,
        extinctions,
        effective_lai,
        0.0,
    )


@inlined
def absorbed_nir(
    light: Sunlight, albedo: float, cos_zenith: float, effective_lai: float
) -> Absorbed:
    """The absorbed NIR in W m-2 for a NIR albedo, by `_absorbed_in_band` (Ryu et al. 2011).

    Leaves scatter 0.825 and the soil reflects 0.30. The extinction coefficient is
    sqrt(0.175) × 0.5 / μ for the beam and sqrt(0.175) × 0.35 for diffuse light.

    >>> [round(flux) for flux in absorbed_nir(partition(800, 0.866, 200), 0.25, 0.866, 2.1)]
    [120, 46, 138]
    """
    k_black = 0.5 / cos_zenith
    extinctions = k_black, k_black * _NIR_ABSORPTION_ROOT, 0.35 * _NIR_ABSORPTION_ROOT
    return _absorbed_in_band(
        light.nir_beam,
        light.nir_diffuse,
        albedo,
        _NIR_SCATTERING,
        _NIR_SOIL_REFLECTANCE,
        extinctions,
        effective_lai,
        -math.inf,
    )


@inlined
def absorbed_uv(
    light: Sunlight, sunlit_share: float, cos_zenith: float, effective_lai: float
) -> Absorbed:
    """The absorbed UV in W m-2, with an albedo of 0.05 and PAR's beam share b (the BESS program).

        canopy = 0.95 UV (b E(0.46 / μ) + (1 − b) E(0.72)),  where E is `intercepted`

    The leaves divide this by their `sunlit_share`, and the soil absorbs the rest of 0.95 UV.

    >>> [round(flux) for flux in absorbed_uv(partition(800, 0.866, 200), 0.406, 0.866, 2.1)]
    [11, 16, 11]
    """
    beam_share = light.par_beam / max(light.par_beam + light.par_diffuse, 1e-12)
    total = 0.95 * light.uv
    canopy = total * (
        beam_share * intercepted(0.46 / cos_zenith, effective_lai)
        + (1 - beam_share) * intercepted(_PAR_DIFFUSE_EXTINCTION, effective_lai)
    )
    return Absorbed(sunlit_share * canopy, (1 - sunlit_share) * canopy, total - canopy)


@inlined
def ground_heat(par: Absorbed) -> float:
    """The ground heat flux in W m-2: 0.28 of the PAR that the soil absorbs (the BESS program).

    >>> round(ground_heat(Absorbed(sunlit=200.0, shaded=50.0, soil=100.0)), 1)
    28.0
    """
    return 0.28 * par.soil


@inlined
def _absorbed_in_band(
    beam: float,
    diffuse: float,
    albedo: float,
    scattering: float,
    soil_reflectance: float,
    extinctions: tuple[float, float, float],
    effective_lai: float,
    min_scattered: float,
) -> Absorbed:
    """Divide one band's beam B and diffuse light F, in W m-2 (de Pury and Farquhar 1997).

    `extinctions` are k_b for black leaves, k_1 for the beam with its scattered part, and k_2 for
    diffuse light. With the albedo a, the leaf scattering s and `intercepted` as E, the leaves
    absorb on the way down

        canopy = (1 − a) (B E(k_1) + F E(k_2))
        scattered = B ((1 − a) E(k_1 + k_b) k_1 / (k_1 + k_b) − (1 − s) E(2 k_b) / 2)
        sunlit = B (1 − s) E(k_b) + F (1 − a) E(k_2 + k_b) k_2 / (k_2 + k_b) + scattered

    The soil reflects part of the remainder back to the leaves, and absorbs the rest.
    """
    k_black, k_beam, k_diffuse = extinctions
    # The fractions that pass through the whole canopy.
    black_gap = math.exp(-k_black * effective_lai)
    beam_gap = math.exp(-k_beam * effective_lai)
    diffuse_gap = math.exp(-k_diffuse * effective_lai)
    canopy = (1 - albedo) * (beam * (1 - beam_gap) + diffuse * (1 - diffuse_gap))
    scattered = beam * (
        (1 - albedo) * (1 - beam_gap * black_gap) * k_beam / (k_beam + k_black)
        - (1 - scattering) * (1 - black_gap * black_gap) / 2
    )
    sunlit = (
        beam * (1 - scattering) * (1 - black_gap)
        + diffuse * (1 - albedo) * (1 - diffuse_gap * black_gap) * k_diffuse / (k_diffuse + k_black)
        + max(scattered, min_scattered)
    )
    sunlit = clip(sunlit, 0.0, canopy)
    reaching_soil = (1 - albedo) * (beam + diffuse) - canopy
    reflected = soil_reflectance * reaching_soil
    return Absorbed(
        sunlit + reflected * diffuse_gap,
        canopy - sunlit + reflected * (1 - diffuse_gap),
        reaching_soil - reflected,
    )
