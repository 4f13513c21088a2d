import numpy as np
import pytest

from wavemend import InputError, Problem
from wavemend.io.coefficients import read_coefficients, write_coefficients

ENTRIES = {"coefficients": np.ones((8, 8)), "lost": np.eye(8), "transform": "haar", "levels": 2}


def test_numpy_reads_what_is_written(tmp_path, noise):
    values = noise((8, 9, 3), "f4")
    problem = Problem.from_coefficients(values, values > 0, levels=2, noise=3, channel_axis=-1)
    write_coefficients(tmp_path / "a.npz", problem, dtype=np.dtype("u2"))
    with np.load(tmp_path / "a.npz", allow_pickle=False) as file:
        assert np.array_equal(file["coefficients"], values)
        assert np.array_equal(file["lost"], values > 0)
        scalars = {key: file[key].item() for key in file if file[key].ndim == 0}
    assert scalars == {
        "version": 1,
        "transform": "cdf97",
        "levels": 2,
        "noise": 3,
        "channel_axis": 2,
        "dtype": "uint16",
    }
    stored = read_coefficients(tmp_path / "a.npz")
    assert (stored.dtype, stored.problem.noise, stored.problem.layout) == ("u2", 3, problem.layout)


@pytest.mark.parametrize("changes", [{}, {"levels": [2.0], "transform": b"haar", "version": 1}])
def test_a_file_from_numpy_is_read(tmp_path, changes):
    np.savez(tmp_path / "a.npz", **ENTRIES | changes)
    problem = read_coefficients(tmp_path / "a.npz").problem
    assert (problem.transform.name, problem.transform.options.levels) == ("haar", 2)
    assert np.array_equal(problem.lost, np.eye(8))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2, "new": 1}, "version 2.*Upgrade"),
        ({"transform": None}, "lacks transform"),
        ({"lost": None, "Lost": np.eye(8)}, "Did you mean 'lost'"),
        ({"lost": np.array([[{}]])}, "pickled"),
        ({"lost": np.eye(7)}, r"\(7, 7\).*\(8, 8\)"),
        ({"levels": 2.5}, "whole number"),
        ({"dtype": "complex64"}, "dtype"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, changes, cause):
    np.savez(tmp_path / "a.npz", **{k: v for k, v in (ENTRIES | changes).items() if v is not None})
    with pytest.raises(InputError, match=rf"a\.npz: .*{cause}"):
        read_coefficients(tmp_path / "a.npz")
