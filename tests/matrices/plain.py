"""Each analysis of one matrix, written the slow and obvious way, to test the real ones against."""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq

LONG = 3000  # steps, after which every test matrix has settled


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def dominant(A):
    roots, vectors = np.linalg.eig(A)
    vector = np.abs(vectors[:, roots.real.argmax()])
    return vector / vector.sum()


def sensitivity(A):
    v, w = dominant(A.T), dominant(A)
    return np.outer(v, w) / (v @ w)


def powers(A, count=LONG):
    found = [np.eye(len(A))]
    for _ in range(count - 1):
        found.append(A @ found[-1])
    return np.array(found)


class Plain:
    def __init__(self, U, F):
        self.U, self.F, self.A = U, F, U + F
        self.root, self.w = radius(self.A), dominant(self.A)
        self.v = dominant(self.A.T) / (dominant(self.A.T) @ self.w)
        self.S = np.outer(self.v, self.w)
        self.gain = self.S - np.diag(self.S)
        ageing = np.diag(U, -1)
        self.age_classes = ageing.all() and np.count_nonzero(U) == len(ageing) + (U[-1, -1] > 0)
        self.second = sorted(np.linalg.eigvals(self.A), key=lambda z: (abs(z - self.root) < 1e-9, -abs(z)))[0]
        self.ages = np.arange(1, LONG + 1)
        self.stay = powers(U)
        entry = F.sum(axis=1) if np.linalg.matrix_rank(F) == 1 else F @ self.w
        self.newborn = entry / entry.sum()
        self.alive = (self.stay @ self.newborn).sum(axis=1)
        self.births = (F @ self.stay @ self.newborn).sum(axis=1)
        mature = F.any(axis=0)
        self.maturing = (powers(U * ~mature) @ self.newborn) @ mature
        self.N = self.stay.sum(axis=0)
        self.R0 = radius(F @ self.N)

    @cached_property
    def sizes(self):
        return powers(self.A / self.root).sum(axis=1)

    def replacement_time(self):
        if abs(self.root - 1) < 1e-12:
            return Plain(self.U, self.F * (1 + 1e-7)).replacement_time()
        return np.log(self.R0) / np.log(self.root)

    def lifespan_variance(self):
        return (2 * self.ages - 1) @ self.alive - self.alive.sum() ** 2

    def second_derivative(self, cell):
        step = np.zeros_like(self.A)
        step[cell] = 1e-5 * self.A[cell]
        return (sensitivity(self.A + step) - sensitivity(self.A - step)) / (2 * step[cell])

    def fecundity_factor(self, target):
        return np.exp(brentq(lambda x: radius(self.U + np.exp(x) * self.F) - target, -40, 40, xtol=1e-13))
