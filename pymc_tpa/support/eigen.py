"""The eigenvalues of a symmetric matrix, by a method that converges."""

from scipy import linalg

from pymc_tpa.support.arguments import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues in ascending order, and the eigenvectors as columns.

    Divide and conquer is several times as quick as the QR algorithm, but fails on a rare matrix with many equal ones.
    """
    try:
        return linalg.eigh(matrix, driver="evd")
    except linalg.LinAlgError:
        return linalg.eigh(matrix, driver="ev")
