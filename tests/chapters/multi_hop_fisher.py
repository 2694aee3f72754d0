"""The Fisher information without any algebra, for the tests of the multi-hop bounds."""

import numpy as np


def numerical_fisher(moments, theta, step=1e-5):
    """(55) and (56) by central differences of `mean, covariance = moments(theta)`."""
    inverse = np.linalg.inv(moments(theta)[1])
    partials = [
        [(a - b) / (2 * step) for a, b in zip(moments(theta + e), moments(theta - e))]
        for e in step * np.eye(len(theta))
    ]
    d_mean = np.array([mean for mean, _ in partials])
    V = np.array([inverse @ covariance for _, covariance in partials])
    trace = V.reshape(len(V), -1) @ V.mT.reshape(len(V), -1).T
    return (2 * d_mean.conj() @ inverse @ d_mean.T + trace).real
