"""The eigenvalues of a symmetric matrix, by a method that converges."""

from scipy import linalg

from pymc_tpa.support.arguments import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues in ascending order, and the eigenvectors as columns.

    Divide and conquer fails to converge on a rare matrix, which then goes to the slower QR algorithm.
    """
    try:
        return linalg.eigh(matrix, driver="evd")
    except linalg.LinAlgError:
        return linalg.eigh(matrix, driver="ev")
