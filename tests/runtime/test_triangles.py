"""The in-place routines against numpy's."""

import numpy as np
import pytest

from geokrige.runtime.triangles import invert_in_place, routines_for, times


@pytest.fixture(params=["BLAS", "compiled"])
def routines(request):
    return routines_for(1, compiled=request.param == "compiled")


def covariances(size):
    root = np.random.default_rng(0).normal(size=(size, 2 * size))
    return root @ root.T


@pytest.mark.parametrize("size", [1, 7, 32, 33, 131])
def test_a_factor_and_its_inverse(routines, size):
    matrix = covariances(size)
    for known in (0, size // 3, size - 1):
        lower = np.hstack([np.linalg.cholesky(matrix)[:, :known], np.tril(matrix)[:, known:]])
        assert routines.factor_in_place(lower, known)
        np.testing.assert_allclose(lower, np.linalg.cholesky(matrix), atol=1e-12)
    np.testing.assert_allclose(routines.inverse_from(lower), np.linalg.inv(matrix), atol=1e-12)


@pytest.mark.parametrize("columns", [0, 1, 8, 17, 70])
@pytest.mark.parametrize("size", [1, 6, 45])
def test_products_and_solutions_with_a_corner_of_a_factor(routines, size, columns):
    lower, right = np.linalg.cholesky(covariances(size + 2))[2:, 2:], covariances(70)[:size, :columns]
    for transposed, triangle in ((False, lower), (True, lower.T)):
        np.testing.assert_allclose(times(lower, right, transposed=transposed), triangle @ right, atol=1e-10)
        np.testing.assert_allclose(triangle @ routines.solved(lower, right, transposed=transposed), right, atol=1e-11)
    np.testing.assert_allclose(lower @ routines.solved(lower, right.sum(axis=1)), right.sum(axis=1), atol=1e-11)
    rows = right.T.copy()
    routines.solve_rows(lower, rows)
    np.testing.assert_allclose(rows @ lower.T, right.T, atol=1e-11)


@pytest.mark.parametrize("row", [1, 40])
@pytest.mark.parametrize("entry", [2.0, np.nan, np.inf])
def test_a_matrix_that_is_no_covariance_is_noticed(routines, entry, row):
    matrix = np.eye(41)
    matrix[row, 0] = entry
    assert not routines.factor_in_place(matrix, 0)


def test_a_matrix_that_blas_would_misread_is_refused():
    with pytest.raises(ValueError, match="adjacent"):
        invert_in_place(np.eye(4, order="F"))
    with pytest.raises(ValueError, match="cannot multiply"):
        times(np.eye(3), np.ones((4, 2)))
