"""The compiled snapshot against the equations in plain NumPy, and its conservation laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import clip, exp, maximum, minimum, sqrt, where
from pytest import approx

from cloudflux.physics import shortwave
from cloudflux.physics.snapshot import BARE, NIGHT, NOT_CONVERGED, Canopy, Weather, solve

SIGMA = 5.670373e-8


def random_cells(count=2000, seed=0, lai=(0.11, 7)):
    random = np.random.default_rng(seed)

    def draw(*ranges):
        return [random.uniform(low, high, count) for low, high in ranges]

    mu, z, t, rh, wind, clear = draw(
        (0.05, 1), (0, 3000), (-10, 42), (0.1, 1), (0.5, 9), (0.1, 0.8)
    )
    vapour, total = rh * 610.8 * exp(17.27 * t / (t + 237.3)), 1360 * mu * clear
    parts = np.array(list(map(shortwave.partition, total, mu, z))).T.copy()
    weather = Weather(mu, 1 + 0 * z, z, t, vapour, 101325 - 10 * z, wind, 400 + 0 * z, total, parts)
    canopy = draw(
        lai,
        (0.4, 1),
        (0, 40),
        (0.1, 0.8),
        (0.02, 0.2),
        (0.1, 0.4),
        (0, 1),
        (0.1, 1.5),
        (0.04, 0.09),
    )
    plants = (np.array(draw(limits, limits)) for limits in ((10, 120), (4, 14), (0.005, 0.04)))
    return weather, Canopy(*canopy, *plants)


def solve_in_numpy(w, c, kappa, c4):
    """LE, Rn and GPP of one pathway, in the paper's symbols, by 400 short steps."""
    mu, S, L = w.cos_zenith, w.shortwave, c.lai
    t, P, e, Ca = w.temperature, w.pressure, w.vapour_pressure, w.co2
    T, es = t + 273.15, 610.8 * exp(17.27 * t / (t + 237.3))
    D, RH, s = es - e, e / es, 4098 * es / (t + 237.3) ** 2
    ss = s * (4098 / (t + 237.3) ** 2 - 2 / (t + 237.3))
    gamma = 0.00163 * P / (2.501 - 0.002361 * t)
    C = (P - 0.378 * e) / (287 * T) * 1004.52 * (1 + 0.8 * 0.622 * e / (P - e))
    cloud = clip(1 - S / ((0.75 + 2e-5 * w.elevation) * 1333.6 * w.nearness * mu), 0, 1)
    eps, fw = cloud + (1 - cloud) * (0.605 + 0.048 * sqrt(e / 100)), RH ** (D / 1000)
    ustar = 0.4 * w.wind_speed / np.log(10 / maximum(0.05 * c.height, 0.05))
    ra, kb = minimum(w.wind_speed / ustar**2 + 2 / (0.4 * ustar), 1000), 0.5 / mu

    def E(k):
        return 1 - exp(-k * c.clumping * maximum(L, 0.1))

    def band(B, F, a, sc, rho, k1, k2, floor):
        X = (1 - a) * (B * E(k1) + F * E(k2))
        Y = maximum(B * ((1 - a) * E(k1 + kb) * k1 / (k1 + kb) - (1 - sc) * E(2 * kb) / 2), floor)
        Xs = clip(B * (1 - sc) * E(kb) + F * (1 - a) * E(k2 + kb) * k2 / (k2 + kb) + Y, 0, X)
        Z = (1 - a) * (B + F) - X
        return np.array([Xs + rho * Z * (1 - E(k2)), X - Xs + rho * Z * E(k2), (1 - rho) * Z])

    def smin(x, y, theta):
        return (x + y - sqrt((x + y) ** 2 - 4 * theta * x * y)) / (2 * theta)

    Vb, Vd, Nb, Nd, U = w.components
    par = band(Vb, Vd, c.albedo_visible, 0.175, 0.15, 0.46 / mu, 0.72, 0)
    nir = band(Nb, Nd, c.albedo_nir, 0.825, 0.3, kb * sqrt(0.175), 0.35 * sqrt(0.175), -np.inf)
    f, Uc = minimum(E(kb) / (kb * L), 1), 0.95 * U * (Vb * E(0.46 / mu) + Vd * E(0.72)) / (Vb + Vd)
    SW, Q, G = par + nir + [f * Uc, (1 - f) * Uc, 0.95 * U - Uc], 4.56 * par[:2], 0.28 * par[2]
    kn, omega, g = c.nitrogen_extinction, c.clumping, exp(-0.78 * L)
    sun = L * (1 - exp(-omega * (kn + kb * L))) / (kn + kb * L)
    V25 = c.vcmax25[c4] * np.array([sun, L * (1 - exp(-kn * omega)) / (kn * omega) - sun])
    Tl, Ts, Tb, Ci, La = np.array([T, T]), T, T, (0.4 if c4 else 0.7) * Ca, eps * SIGMA * T**4
    for _ in range(400):
        Ls, Lf = 0.96 * SIGMA * Ts**4, 0.98 * SIGMA * (f * Tl[0] ** 4 + (1 - f) * Tl[1] ** 4)
        LW = 0.78 * (exp(-kb * L) - g) / (0.78 - kb) * (Ls - Lf)
        LW += (La - Lf) * 0.78 * (1 - exp(-(0.78 + kb) * L)) / (0.78 + kb)
        Rn = SW[:2] + np.array([LW, (1 - g) * (Ls + La - 2 * Lf) - LW])
        Rn -= kappa * 4 * 0.98 * SIGMA * T**3 * (Tl - T)
        q, heat = (Tl - 298.15) / 10, 1 + exp(1.3 * (Tl - 328.15))
        if c4:
            V = V25 * 2**q / (1 + exp(0.3 * (286.15 - Tl))) / (1 + exp(0.3 * (Tl - 309.15)))
            A = smin(smin(V, 0.067 * Q, 0.83), 0.7 * 2**q * Ci, 0.93) - 0.8 * 2**q / heat
        else:
            p, K = 1e-6 * Ci * P, 30 * 2.1**q * (1 + 0.21 * P / (30000 * 1.2**q))
            Gamma = 0.21 * P / (5200 * 0.57**q)
            V = V25 * 2.4**q / (1 + exp((0.703 * Tl - 220) / (8.314e-3 * Tl)))
            y = maximum(p - Gamma, 0)
            A = smin(V * y / (p + K), c.quantum_yield * Q * y / (p + 2 * Gamma), 0.98)
            A = smin(A, V / 2, 0.95) - 0.015 * V / heat
        A = maximum(A, 0)
        gs = c.stomatal_slope[c4] * RH * A / Ca + c.stomatal_intercept[c4] * fw
        Ci = clip(Ca - 1.6 * A / gs, (0.2 if c4 else 0.5) * Ca, (0.6 if c4 else 0.9) * Ca)
        psi = gamma * (ra + 44.6 * 273.15 / Tl * P / 101325 / gs)
        a = ss * ra**2 / (2 * C * psi)
        b, cc = 1 + s * ra / psi + 2 * a * Rn, (C * D + s * ra * Rn) / psi + a * Rn**2
        LE = clip(2 * cc / (b + sqrt(maximum(b * b - 4 * a * cc, 0))), 0, maximum(Rn, 0)) * (t >= 0)
        Rs = SW[2] + (1 - g) * Lf + g * La - Ls - kappa * 4 * eps * SIGMA * T**3 * (Ts - T)
        Rb = (1 - c.albedo) * S + La - where(c.albedo > 0.5, 0.98, 0.96) * SIGMA * Tb**4
        Rb -= kappa * 4 * eps * SIGMA * T**3 * (Tb - T)
        Es, Eb = (clip(fw * (R - G) * s / (s + gamma), 0, maximum(R, 0)) for R in (Rs, Rb))
        Tl = Tl + 0.05 * (T + clip(ra * (Rn - LE) / C, -20, 20) - Tl)
        Ts = Ts + 0.05 * (T + clip(ra * (Rs - G - Es) / (2 * C), -20, 20) - Ts)
        Tb = Tb + 0.05 * (T + clip(ra * (Rb - G - Eb) / C, -20, 20) - Tb)
    leafy = [LE.sum(0) + Es, Rn.sum(0) + Rs, minimum(A.sum(0), 50 if c4 else 40)]
    return where(L > 0.1, leafy, [Eb, Rb, 0 * T])


@pytest.mark.parametrize(("kappa", "lai"), [(1, (0.11, 7)), (0, (0.11, 7)), (1, (0.001, 0.1))])
def test_the_kernel_solves_the_equations(kappa, lai):
    weather, canopy = random_cells(600, lai=lai)
    result = solve(weather, canopy, kappa)
    c3, c4 = (solve_in_numpy(weather, canopy, kappa, pathway) for pathway in (0, 1))
    plain = (1 - canopy.c4_fraction) * c3 + canopy.c4_fraction * c4
    is_converged = result.flags & NOT_CONVERGED == 0
    assert is_converged.mean() > 0.95
    assert (result.flags & BARE > 0).all() == (lai[1] <= 0.1)
    for actual, expected, tolerance in zip(
        (result.le, result.rn, result.gpp), plain, (1, 1, 0.1), strict=True
    ):
        assert actual[is_converged] == approx(expected[is_converged], abs=tolerance, rel=0.002)


def test_supplied_components_replace_the_partition():
    weather, canopy = random_cells(200)
    split = solve(weather._replace(components=np.empty((0, 200))), canopy)
    supplied = solve(weather._replace(shortwave=0 * weather.shortwave), canopy)
    assert supplied.le == approx(split.le, abs=1e-6)


def test_a_cell_does_not_depend_on_its_neighbours():
    weather, canopy = random_cells(500, lai=(0, 3))
    some = np.random.default_rng(1).permutation(500)[:77]
    fewer = (
        type(inputs)(*(field[..., some].copy() for field in inputs)) for inputs in (weather, canopy)
    )
    np.testing.assert_array_equal(np.array(solve(weather, canopy))[:, some], solve(*fewer))


def test_a_balance_that_does_not_converge_is_flagged():
    weather, canopy = random_cells()
    calm = solve(weather._replace(wind_speed=0 * weather.wind_speed), canopy)
    assert 0 < (calm.flags & NOT_CONVERGED).mean() < 0.5


def test_fluxes_are_zero_at_night():
    weather, canopy = random_cells(10)
    result = solve(weather._replace(cos_zenith=np.linspace(-1, 0.017, 10)), canopy)
    assert (result.flags == NIGHT).all()
    assert not np.any([result.le, result.h, result.rn, result.gpp])


def test_longwave_is_smooth_where_two_extinctions_meet():
    weather, canopy = random_cells(20)
    at, beside = (
        solve(weather._replace(cos_zenith=np.full(20, 0.5 / 0.78 + offset)), canopy).rn
        for offset in (0, 1e-5)
    )
    assert at == approx(beside, abs=0.3)


@given(st.integers(0, 1000), st.floats(0, 1))
def test_the_energy_balance_closes(seed, kappa):
    result = solve(*random_cells(100, seed, lai=(0, 2)), kappa)
    assert result.le + result.h + result.g == approx(result.rn, abs=1e-9)
    assert (result.le >= result.le_soil - 1e-9).all() and (result.le_soil >= 0).all()


@given(
    st.floats(0, 1500),
    st.floats(0.0175, 1),
    st.floats(-400, 9000),
    st.floats(0, 15),
    st.floats(0, 1),
)
def test_light_is_conserved(total, mu, elevation, depth, albedo):
    light = shortwave.partition(total, mu, elevation)
    par = shortwave.absorbed_par(light, albedo, mu, depth)
    nir = shortwave.absorbed_nir(light, albedo, mu, depth)
    assert sum(light) == approx(total)
    assert min(*light, *par, *nir) > -1e-9
    assert sum(par) + sum(nir) == approx((1 - albedo) * 0.95 * total, abs=1e-9)
    assert sum(shortwave.absorbed_uv(light, 0.4, mu, depth)) == approx(0.95 * light.uv)
