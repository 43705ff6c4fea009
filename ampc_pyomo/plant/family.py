"""The family of plants that a design must cover."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array


@dataclass(frozen=True, eq=False)
class Family:
    """x⁺ = A(θ) x + B(θ) u + offset(θ), with the constant term first along each array's first axis.

    Args:
        A: (1 + parameters) × states × states.
        B: (1 + parameters) × states × inputs.
        offset: (1 + parameters) × states.
        vertices: θ lies in the hull of these rows. Where they would be too many, None: θ then lies in the unit box.

    >>> Family(np.array([[[0.5]], [[0.1]]]), np.ones((2, 1, 1)), np.zeros((2, 1)), None).at(np.ones(1))[0]
    array([[0.6]])
    """

    A: Array
    B: Array
    offset: Array
    vertices: Array | None

    def at(self, theta: Array) -> tuple[Array, Array, Array]:
        """A, B and the offset.

        Args:
            theta: One value per parameter, or a row of them for each of several plants.
        """
        return affine(self.A, theta), affine(self.B, theta), affine(self.offset, theta)

    @property
    def center(self) -> Array:
        """A point well inside the parameter set."""
        return np.zeros(len(self.A) - 1) if self.vertices is None else self.vertices.mean(axis=0)

    def shrunk(self, factor: float) -> "Family":
        """The family on a narrower parameter set with the same centre.

        Args:
            factor: The new width over the old.
        """
        return self.rescaled((1 - factor) * self.center, np.full(len(self.center), factor))

    def rescaled(self, shift: Array, scale: Array) -> "Family":
        """The family whose plant at θ is this one's at shift + scale · θ.

        Args:
            shift, scale: One value per parameter.
        """
        A, B, offset = (
            np.concatenate([[affine(terms, shift)], (terms[1:].T * scale).T]) for terms in (self.A, self.B, self.offset)
        )
        return Family(A, B, offset, self.vertices)


def affine(terms: Array, theta: Array) -> Array:
    """terms[0] + Σ θᵢ terms[i], at one θ or at each row of several."""
    flat = terms.reshape(len(terms), -1)
    return (flat[0] + theta @ flat[1:]).reshape(theta.shape[:-1] + terms.shape[1:])
