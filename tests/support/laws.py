"""Models with a known law, and means under it by quadrature."""

import mpmath
import numpy as np
from scipy import integrate, linalg, stats

import stochexp_cli as sx


def model(initial, *equations, more=""):
    lines = "".join(f"  {equation}\n" for equation in equations)
    return sx.parse_model(f"calculus: ito\ninitial: {{{initial}}}\n{more}\nequations:\n{lines}")


def linear_law(drift, noise, start, time):
    """The mean and covariance of dX = drift X dt + noise dW, by Van Loan's block exponential."""
    drift, noise, size = np.array(drift, float), np.array(noise, float), len(start)
    halvings = max(0, int(np.log2(1 + np.abs(drift).sum() * time)) + 1)
    block = np.block([[-drift, noise @ noise.T], [0 * drift, drift.T]])
    whole = linalg.expm(block * time / 2**halvings)
    flow = whole[size:, size:].T
    covariance = flow @ whole[:size, size:]
    for _ in range(halvings):
        covariance, flow = covariance + flow @ covariance @ flow.T, flow @ flow
    return flow @ start, covariance


def normal_mean(function, mean, variance, kink=0.0):
    deviation = np.sqrt(variance)
    cut = float(np.clip((kink - mean) / deviation, -11, 11))
    return integrate.quad(
        lambda z: function(mean + deviation * z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
        -12,
        12,
        points=[cut],
        epsabs=1e-14,
        epsrel=1e-12,
    )[0]


def cir_law(k, theta, sigma, start, time):
    scale = sigma**2 * -np.expm1(-k * time) / (4 * k)
    return stats.ncx2(4 * k * theta / sigma**2, start * np.exp(-k * time) / scale, scale=scale)


def mean_under(law, at_zero, slope):
    """By parts, from the survival function, which is smooth where the density is not."""
    top = law.isf(1e-16)
    area = integrate.quad(
        lambda y: slope(y) * law.sf(y),
        0,
        top,
        points=[law.mean()],
        epsabs=1e-14,
        epsrel=1e-12,
        limit=200,
    )
    return at_zero + area[0]


def bond_price(k, theta, sigma, rate, time):
    """Cox, Ingersoll and Ross (1985)."""
    g = np.sqrt(k * k + 2 * sigma**2)
    below = (g + k) * np.expm1(g * time) + 2 * g
    a = (2 * g * np.exp((k + g) * time / 2) / below) ** (2 * k * theta / sigma**2)
    return a * np.exp(-2 * np.expm1(g * time) / below * rate)


def heston_cumulants(time, v0, k, theta, sigma, rho, mu, x0):
    """The first four of the log-price, from the characteristic function of Heston (1993)."""

    def generating(u):
        b = k - rho * sigma * u
        d = mpmath.sqrt(b**2 - sigma**2 * (u**2 - u))
        g, decay = (b - d) / (b + d), mpmath.exp(-d * time)
        level = (b - d) * time - 2 * mpmath.log((1 - g * decay) / (1 - g))
        slope = (b - d) * (1 - decay) / (1 - g * decay)
        return u * (x0 + mu * time) + (k * theta * level + v0 * slope) / sigma**2

    with mpmath.workdps(40):
        return [float(mpmath.diff(generating, 0, n)) for n in range(1, 5)]


def cir_path(truth, step, steps, seed):
    """Drawn from the exact law, starting at theta."""
    k, theta, sigma = truth
    random, path, scale = (
        np.random.default_rng(seed),
        [theta],
        sigma**2 * -np.expm1(-k * step) / (4 * k),
    )
    for _ in range(steps):
        centre = path[-1] * np.exp(-k * step) / scale
        path.append(scale * random.noncentral_chisquare(4 * k * theta / sigma**2, centre))
    return np.array(path)
