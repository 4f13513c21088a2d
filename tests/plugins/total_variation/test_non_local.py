import numpy as np
import pytest
import scipy.sparse
from PIL import Image
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import wavemend
from wavemend.experiments.damage import DamageRecipe
from wavemend.plugin import ScaledProblem
from wavemend_plugins.total_variation.graph import build_graph, find_links
from wavemend_plugins.total_variation.graph_kernels import keep_places
from wavemend_plugins.total_variation.non_local import NonlocalTotalVariation

SHAPES = [(1, 13, 21), (3, 9, 10), (1, 2, 3), (1, 1, 1), (2, 1, 9)]


def picture(shape, seed=0):
    return 0.2 * np.random.default_rng(seed).random(shape, np.float32)


def make(shape, **options):
    problem = ScaledProblem(data=picture(shape), lost=np.zeros(shape, bool))
    return NonlocalTotalVariation(problem, NonlocalTotalVariation.Options(**options))


def as_matrix(graph):
    rows, _, columns = graph.targets.shape
    sources = np.broadcast_to(np.arange(rows * columns).reshape(rows, 1, columns), graph[0].shape)
    links = np.arange(sources.size)

    def ends(pixels):
        entries = graph.strengths.ravel(), (links, pixels.ravel())
        return scipy.sparse.csr_array(entries, shape=(links.size, rows * columns))

    return ends(graph.targets) - ends(sources)


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_links_go_to_the_adjacent_pixels_and_to_the_best_of_a_brute_force_search(shape):
    guide, (_, rows, columns) = picture(shape), shape
    targets, distances = find_links(guide, 5, 15, 10)
    padded = np.pad(guide, ((0, 0), (2, 2), (2, 2)), "symmetric")
    patches = np.lib.stride_tricks.sliding_window_view(padded, (5, 5), axis=(1, 2))
    grid = np.indices((rows, columns)).reshape(2, -1)
    for y, x in np.ndindex(rows, columns):
        errors = np.mean((patches - patches[:, y : y + 1, x : x + 1]) ** 2, axis=(0, 3, 4)).ravel()
        away = np.abs(grid - [[y], [x]])
        real = np.isfinite(distances[y, :, x])
        linked = targets[y, :, x][real]
        assert len(set(linked)) == len(linked)
        assert set(linked[:-10]) == set(np.flatnonzero(away.sum(axis=0) == 1))
        np.testing.assert_allclose(distances[y, real, x], errors[linked], rtol=1e-3)
        candidates = errors[(away.max(axis=0) <= 7) & (away.sum(axis=0) > 1)]
        np.testing.assert_allclose(errors[linked[-10:]], np.sort(candidates)[:10], rtol=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_kernels_match_a_sparse_matrix(shape):
    nltv, image = make(shape), picture(shape, 1)
    matrix = as_matrix(nltv.graph)
    expected = (matrix @ image.reshape(len(image), -1).T).T.reshape(nltv.dual_shape)
    dual = 3 * picture(nltv.dual_shape, 2)
    field, pulled = dual.copy(), image.copy()
    nltv.apply(image, field)
    nltv.adjoint(dual, pulled)
    np.testing.assert_allclose(field, expected, atol=1e-6)
    transposed = dual.reshape(len(image), -1) @ matrix
    np.testing.assert_allclose(pulled, transposed.reshape(shape), atol=1e-5)
    assert nltv.value(image) == pytest.approx(np.sqrt((expected**2).sum((0, 2))).sum(), rel=1e-5)
    assert np.linalg.eigvalsh((matrix.T @ matrix).toarray())[-1] <= nltv.norm_squared * 1.0001

    def projected(field):
        return field / np.maximum(np.sqrt((field**2).sum((0, 2), keepdims=True)), 1)

    ascended, original = dual.copy(), dual.copy()
    nltv.ascend(ascended, image, 4.0)
    nltv.project(dual)
    np.testing.assert_allclose(ascended, projected(original + 4 * expected), atol=1e-5)
    np.testing.assert_allclose(dual, projected(original), atol=1e-5)


def rebuilds_along(path, **options):
    """Return the iterations that change the graph, as the image covers these shares of its way."""
    nltv, rebuilt = make((1, 8, 8), **options), []
    for iteration, share in enumerate(path, 1):
        before = nltv.graph
        nltv.adapt(picture((1, 8, 8)) + np.float32(share) * picture((1, 8, 8), 1), iteration)
        rebuilt += [iteration] if nltv.graph is not before else []
    return rebuilt


def test_the_graph_is_rebuilt_when_the_solver_has_moved_and_settled():
    assert rebuilds_along([1, 1, 1, 1, 2, 2, 2]) == [2, 6]
    assert rebuilds_along([0.3, 0.6, 0.9, 1, 1, 1, 1]) == [5]
    assert rebuilds_along([0.001] * 30) == []
    assert rebuilds_along([1, 1, 1, 1, 2, 2, 2], rebuilds=1) == [2]
    assert rebuilds_along([1, 1, 1, 1, 2, 2, 2], rebuild_interval=4) == [4]


def test_links_that_remain_keep_their_places():
    old = make((1, 9, 10)).graph.targets
    new = build_graph(picture((1, 9, 10)) + 0.2 * picture((1, 9, 10), 1), 5, 15, 10, 0.07)
    targets, strengths = new.targets.copy(), new.strengths.copy()
    keep_places(old, targets, strengths)
    remains = (old[:, :, None] == new.targets[:, None]).any(axis=2)
    assert 0.5 < remains.mean() < 1
    assert (targets == old)[remains].all()
    np.testing.assert_array_equal(
        np.sort(targets + 1j * strengths, axis=1), np.sort(new[0] + 1j * new[1], axis=1)
    )


def test_slow_and_fast_solvers_end_alike():
    image = data.brick()[:48, :48].astype(float)
    coefficients = wavemend.get_transform("cdf97", levels=2).forward(image)
    lost = np.random.default_rng(0).random(image.shape) < 0.4
    problem = wavemend.Problem.from_coefficients(coefficients, lost, levels=2)
    scores = [
        peak_signal_noise_ratio(
            image, wavemend.solve(problem, method, regularizer="nltv").image, data_range=255
        )
        for method in ("apdhg", "predictor-corrector", "decomposition", "sbb", "bos")
    ]
    assert np.ptp(scores) < 0.3


@pytest.mark.parametrize("name", ["patch_size", "window_size"])
def test_even_sizes_are_refused(name):
    with pytest.raises(wavemend.InputError, match=f"{name} must be odd, not 6"):
        make((1, 8, 8), **{name: 6})


def gain_over_tv(image, lost):
    coefficients = wavemend.get_transform("cdf97", levels=4).forward(image)
    tv, nltv = (
        wavemend.inpaint_coefficients(coefficients, lost, method="decomposition", regularizer=name)
        for name in ("tv", "nltv")
    )
    scores = [peak_signal_noise_ratio(image, out, data_range=255) for out in (tv, nltv)]
    return scores[1] - scores[0]


def test_it_restores_stripes_better_than_tv():
    y, x = np.indices((64, 64))
    stripes = 128 + 80 * np.sin(0.9 * x + 0.5 * y)
    assert gain_over_tv(stripes, np.random.default_rng(0).random(stripes.shape) < 0.2) > 3


def test_it_gains_two_decibels_on_barbara(shared_data):
    image = np.asarray(Image.open(shared_data / "classic/barbara256_crop.png").convert("L"), float)
    lost = np.zeros(image.shape, bool)
    lost[32:64, :32] = True
    assert gain_over_tv(image, lost) > 2


def test_the_default_for_lost_coefficients_gains_by_it():
    truth = data.brick()[:64, :64].astype(float)
    problem = DamageRecipe(coefficients=0.3).apply(truth)
    default = wavemend.solve(problem)
    without = wavemend.solve(problem, choice="0.7 patch-groups + 0.3 apdhg")
    assert "nonlocal-tv" in default.settings["choice"]
    assert np.std(default.image - truth) < 0.95 * np.std(without.image - truth)
