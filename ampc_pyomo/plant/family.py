"""The family of plants that a design must cover."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array


@dataclass(frozen=True, eq=False)
class Family:
    """x⁺ = A(θ) x + B(θ) u + offset(θ), with the constant term first along each array's first axis.

    θ lies in the hull of ``vertices``. Where these would be too many they are ``None``, and θ lies in the unit box.
    """

    A: Array
    B: Array
    offset: Array
    vertices: Array | None

    def at(self, theta: Array) -> tuple[Array, Array, Array]:
        """A, B and the offset at one θ, or at each row of several."""
        return affine(self.A, theta), affine(self.B, theta), affine(self.offset, theta)

    @property
    def center(self) -> Array:
        """A point well inside the parameter set."""
        return np.zeros(len(self.A) - 1) if self.vertices is None else self.vertices.mean(axis=0)

    def shrunk(self, factor: float) -> "Family":
        """The family whose parameter set is ``factor`` times as wide, about its centre."""
        return self.rescaled((1 - factor) * self.center, np.full(len(self.center), factor))

    def rescaled(self, shift: Array, scale: Array) -> "Family":
        """The family whose plant at θ is this one's at shift + scale · θ."""
        A, B, offset = (
            np.concatenate([[affine(terms, shift)], (terms[1:].T * scale).T]) for terms in (self.A, self.B, self.offset)
        )
        return Family(A, B, offset, self.vertices)


def affine(terms: Array, theta: Array) -> Array:
    """terms[0] + Σ θᵢ terms[i], at one θ or at each row of several."""
    flat = terms.reshape(len(terms), -1)
    return (flat[0] + theta @ flat[1:]).reshape(theta.shape[:-1] + terms.shape[1:])
