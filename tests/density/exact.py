"""Models whose transients have closed forms, written for y = artanh b."""

import numpy as np
from scipy import special

import fpopinion as fp

Y = np.linspace(-12, 12, 4801)


def party(drift, noise, **model):
    return fp.Model({"p": fp.Party(drift=drift, noise=noise)}, **model)


def in_y(drift, noise):
    """The model in which y has exactly this drift, a formula in y, and this noise."""
    curves = {"y": "0.5*log((1 + b)/(1 - b))", "s": noise}
    return party(f"({drift}) - s**2*b", "s", curves=curves)


def miss(distribution, cdf_y, around=0.0, width=1.0):
    """The largest error of the cdf, on a wide grid and on a fine one around a place."""
    belief = np.tanh(np.concatenate([Y, around + width * np.linspace(-8, 8, 1601)]))
    belief = belief[np.abs(belief) < 1]
    return np.abs(distribution.cdf(belief) - cdf_y(np.arctanh(belief))).max()


def normal(mean, spread):
    return lambda y: special.ndtr((y - mean) / spread)


def ornstein_uhlenbeck(start, rate, noise, time):
    """The mean and spread of y under the drift -rate·y."""
    spread = noise * np.sqrt(-np.expm1(-2 * rate * time) / (2 * rate))
    return start * np.exp(-rate * time), spread


def benes(start, noise, time):
    """With no reaction, y is a mixture of two normals that drift apart."""
    variance, right = noise**2 * time, special.expit(2 * start)
    parts = [normal(start + sign * variance, variance**0.5) for sign in (1, -1)]
    return lambda y: right * parts[0](y) + (1 - right) * parts[1](y)


def toward_a_point(pull, noise, time):
    """From 0 under the drift -pull·sign y, |y| is a reflected Brownian motion with drift."""
    spread = noise * time**0.5

    def cdf(y):
        far = np.abs(y)
        direct = special.ndtr(-(far + pull * time) / spread)
        mirrored = np.exp(
            -2 * pull * far / noise**2 + special.log_ndtr((pull * time - far) / spread)
        )
        return np.where(y < 0, (direct + mirrored) / 2, 1 - (direct + mirrored) / 2)

    return cdf


def blurred(cdf_b, corners, shift, spread):
    """The cdf of y after a constant drift and noise, by Gauss quadrature between `corners`."""
    nodes, weights = np.polynomial.legendre.leggauss(60)

    def cdf(y):
        cuts = np.clip((y[:, None] - shift - np.arctanh(corners)) / spread, -9, 9)
        cuts = np.sort(np.column_stack([cuts, 0 * y - 9, 0 * y, 0 * y + 9]), axis=1)
        half = np.diff(cuts)[..., None] / 2
        z = cuts[:, :-1, None] + half * (nodes + 1)
        values = cdf_b(np.tanh(y[:, None, None] - shift - spread * z)) * np.exp(-(z**2) / 2)
        return (values * half * weights).sum(axis=(1, 2)) / np.sqrt(2 * np.pi)

    return cdf
