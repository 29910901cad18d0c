"""Expectation-maximisation for a Gaussian mixture under conjugate priors."""

import numpy as np

from libc.math cimport INFINITY, M_PI, fabs, log, sqrt


cdef extern from "em_block.h" nogil:
    enum:
        EM_BLOCK
        EM_LANES
    double em_block(const double* terms, const double* mass, int whole, const double* factors,
                    Py_ssize_t n_components, Py_ssize_t n_terms, double* shares, double* sums)

cdef double EMPTY = 1e-10  # a count that keeps a component with no points finite when there is no prior


cdef class ExpectationMaximisation:
    """Points, each with a mass, and the prior. Built once, it refines any number of mixtures.

    `points` is (n_points, n_dimensions) and should be standardised. The prior is Dirichlet(gamma) on the weights,
    N(nu, covariance / eta) on each mean, and Wishart(alpha, beta I) on each precision. No variance along an axis,
    given the axes before it, falls below `floor`.
    """

    cdef const double[:, :, ::1] terms  # (n_blocks, n_terms, EM_BLOCK)
    cdef const double[:, ::1] mass  # (n_blocks, EM_BLOCK)
    cdef const double[::1] nu
    cdef Py_ssize_t n_whole_blocks, n_dimensions
    cdef double total_mass, gamma, eta, alpha, beta, floor

    def __init__(self, points, mass, nu, double gamma, double eta, double alpha, double beta, double floor):
        points = np.asarray(points, dtype=np.float64)
        n_points, self.n_dimensions = points.shape
        if not (n_points and self.n_dimensions and np.shape(nu) == (self.n_dimensions,) and floor > 0):
            raise ValueError("EM needs points, a prior mean of their dimension, and a floor above zero")
        n_blocks = (n_points + EM_BLOCK - 1) // EM_BLOCK
        padded = np.zeros((n_blocks * EM_BLOCK, self.n_dimensions + 1))
        padded[:n_points, 0], padded[:n_points, 1:] = 1, points
        blocks = np.ascontiguousarray(padded.reshape(n_blocks, EM_BLOCK, -1).transpose(0, 2, 1))
        rows, columns = np.tril_indices(self.n_dimensions + 1)  # the terms are the products of (1, x) in pairs
        self.terms = np.ascontiguousarray(blocks[:, rows] * blocks[:, columns])
        masses = np.zeros(n_blocks * EM_BLOCK)
        masses[:n_points] = 1 if mass is None else mass
        self.mass, self.total_mass = masses.reshape(n_blocks, EM_BLOCK), masses.sum()
        self.n_whole_blocks = n_points // EM_BLOCK if mass is None else 0
        self.nu = np.ascontiguousarray(nu, dtype=np.float64)
        self.gamma, self.eta, self.alpha, self.beta, self.floor = gamma, eta, alpha, beta, floor

    def refine(self, double[::1] weights, double[:, ::1] means, double[:, :, ::1] covariances,
               Py_ssize_t max_steps, double tolerance):
        """Update the mixture in place until a step moves the log-likelihood of a point by less than `tolerance`.

        Returns the log-likelihood of the mixture as it is left, and each component's mass of points.
        """
        cdef Py_ssize_t n_components = weights.shape[0], n_terms = self.terms.shape[1], d = self.n_dimensions
        cdef Py_ssize_t step, k, block
        cdef double likelihood = 0, before = -INFINITY
        if not n_components or np.shape(means) != (n_components, d) or np.shape(covariances) != (n_components, d, d):
            raise ValueError("weights, means and covariances do not fit each other or the points")
        cdef double[:, ::1] factors = np.empty((n_components, n_terms))
        cdef double[:, ::1] shares = np.empty((n_components, EM_BLOCK))
        cdef double[:, :, ::1] sums = np.zeros((n_components, n_terms, EM_LANES))
        cdef double[:, ::1] lower = np.zeros((d, d))
        cdef double[:, ::1] whitener = np.zeros((d, d + 1))
        with nogil:
            for step in range(max_steps + 1):
                for k in range(n_components):
                    self.factorise(covariances[k], lower)
                    self.linearise(weights[k], means[k], lower, whitener, factors[k])
                sums[:, :, :] = 0
                likelihood = 0
                for block in range(self.terms.shape[0]):
                    likelihood += em_block(&self.terms[block, 0, 0], &self.mass[block, 0], block < self.n_whole_blocks,
                                           &factors[0, 0], n_components, n_terms, &shares[0, 0], &sums[0, 0, 0])
                if step == max_steps or fabs(likelihood - before) < tolerance * self.total_mass:
                    break
                before = likelihood
                for k in range(n_components):
                    weights[k] = self.maximise(sums[k], means[k], covariances[k]) + self.gamma - 1
                    weights[k] /= self.total_mass + n_components * (self.gamma - 1)
        return likelihood, np.asarray(sums)[:, 0].sum(axis=1)

    cdef void factorise(self, double[:, ::1] covariance, double[:, ::1] lower) noexcept nogil:
        """Cholesky: covariance (in, and out where a pivot is raised to the floor) = lower (out) @ lower.T."""
        cdef Py_ssize_t i, j, m
        cdef double rest
        for i in range(self.n_dimensions):
            for j in range(i + 1):
                rest = covariance[i, j]
                for m in range(j):
                    rest -= lower[i, m] * lower[j, m]
                if j < i:
                    lower[i, j] = rest / lower[j, j]
                    continue
                if rest < self.floor:
                    covariance[i, i] += self.floor - rest
                    rest = self.floor
                lower[i, i] = sqrt(rest)

    cdef void linearise(self, double weight, const double[::1] mean, const double[:, ::1] lower,
                        double[:, ::1] whitener, double[::1] factors) noexcept nogil:
        """Write log(weight * density) as factors (out) of the terms: it is a constant - |whitener @ (1, x)|^2 / 2."""
        cdef Py_ssize_t d = self.n_dimensions, i, j, m, term = 0
        cdef double value, constant = log(weight) - 0.5 * d * log(2 * M_PI)
        for i in range(d):
            constant -= log(lower[i, i])
            for j in range(d + 1):
                value = -mean[i] if j == 0 else <double>(j == i + 1)
                for m in range(i):
                    value -= lower[i, m] * whitener[m, j]
                whitener[i, j] = value / lower[i, i]
        for i in range(d + 1):
            for j in range(i + 1):
                value = 0
                for m in range(d):
                    value -= whitener[m, i] * whitener[m, j]
                factors[term] = value if j < i else value / 2
                term += 1
        factors[0] += constant

    cdef double maximise(self, const double[:, ::1] sums, double[::1] mean, double[:, ::1] covariance) noexcept nogil:
        """One component's MAP mean and covariance (both out). Returns its mass of points."""
        cdef Py_ssize_t d = self.n_dimensions, i, j, row
        cdef double count = across_lanes(sums, 0) + EMPTY, scatter
        for i in range(d):
            row = (i + 1) * (i + 2) // 2
            mean[i] = (across_lanes(sums, row) + self.eta * self.nu[i]) / (count + self.eta)
            for j in range(i + 1):
                # sum r (x - mean)(x - mean)' + eta (mean - nu)(mean - nu)', multiplied out
                scatter = across_lanes(sums, row + 1 + j) + self.eta * self.nu[i] * self.nu[j]
                scatter -= (count + self.eta) * mean[i] * mean[j]
                if i == j:
                    scatter += 2 * self.beta
                covariance[i, j] = covariance[j, i] = scatter / (count + (2 * self.alpha - d))
        return count


cdef inline double across_lanes(const double[:, ::1] sums, Py_ssize_t term) noexcept nogil:
    cdef Py_ssize_t lane
    cdef double total = 0
    for lane in range(EM_LANES):
        total += sums[term, lane]
    return total
