"""Every iterative method's defaults finish, or say that they did not."""

import warnings

import numpy as np
import pytest
from skimage import data

import wavemend
from wavemend.core.method import Traits, fitting_methods
from wavemend.core.registry import registry
from wavemend.experiments.compare import Contender, compare
from wavemend.plugin import Solver, register, unregister

IMAGE = data.camera()[60:252, 150:342].reshape(32, 6, 32, 6).mean(axis=(1, 3))
SOLVERS = registry().components("solver")
# The others run a schedule, which a longer run would change.
PAPERS = [name for name, solver in SOLVERS.items() if solver.reference]
SLOW_BASELINES = {"gradient-descent", "optimization-transfer", "mdal"}


def damaged(wavelet, loss, image=IMAGE, levels=2, **keywords):
    random, side = np.random.default_rng(0), len(image)
    lost = np.zeros(image.shape, bool)
    if loss == "scattered":
        lost = random.random(image.shape) < 0.3
    elif loss == "blocks":
        lost = np.kron(random.random((side // 4, side // 4)) < 0.25, np.ones((4, 4), bool))
    elif loss == "band":
        lost[side // 4 : side // 2, : side // 4] = True
    else:
        lost[2:6, 2:6] = True
    if wavelet is None:
        return wavemend.Problem.from_pixels(image, lost, **keywords)
    transform = wavemend.get_transform(wavelet, levels=levels)
    coefficients = transform.forward(image)
    return wavemend.Problem.from_coefficients(coefficients, lost, transform=transform, **keywords)


def psnr(result, truth=IMAGE):
    return 10 * np.log10(255**2 / np.mean((result.image - truth) ** 2))


def check_default(problem, method, truth=IMAGE, **options):
    default = wavemend.solve(problem, method, **options)
    if any(note.startswith("Far from converging") for note in default.notes):
        assert method in SLOW_BASELINES
        return
    longer = 2 * len(default.history)
    long = wavemend.solve(problem, method, max_iterations=longer, tolerance=0, **options)
    assert psnr(default, truth) == pytest.approx(psnr(long, truth), abs=0.3)


# Each method meets every loss and every wavelet that it takes, in turn.
CASES = [
    (wavelets[(number + turn) % len(wavelets)], method, loss)
    for number, method in enumerate(PAPERS)
    if method in fitting_methods(Traits("coefficients"))
    for wavelets in [("haar", "db4", "cdf97")[: 2 if SOLVERS[method].orthogonal_only else 3]]
    for turn, loss in enumerate(["scattered", "blocks", "band", "low-pass"])
]


@pytest.mark.parametrize(("wavelet", "method", "loss"), CASES)
def test_the_default_ends_near_its_long_run(wavelet, method, loss):
    check_default(damaged(wavelet, loss), method)


@pytest.mark.parametrize(("method", "noise"), [("pdhg", 0), ("apdhg", 0.1)])
def test_a_wide_block_of_the_low_pass_band_is_filled(method, noise):
    image = data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3))
    problem = damaged("haar", "low-pass", image, levels=4, noise=noise)
    assert psnr(wavemend.solve(problem, method), image) > 48


def checkerboard(cell, side):
    board = np.kron(np.indices((side // cell,) * 2).sum(axis=0) % 2, np.full((cell, cell), 200.0))
    lost = np.random.default_rng(0).random(board.shape) < 0.5
    return board, wavemend.Problem.from_pixels(board, lost)


def test_mdal_finishes_a_checkerboard():
    board, problem = checkerboard(12, 48)
    check_default(problem, "mdal", board)


def test_support_detection_outlasts_the_creep_on_a_checkerboard():
    board, problem = checkerboard(8, 64)
    default = wavemend.solve(problem, "jlisd")
    long = wavemend.solve(problem, "jlisd", max_iterations=6000, tolerance=0)
    assert psnr(default, board) == pytest.approx(psnr(long, board), abs=0.3)


def test_a_stage_cut_short_is_marked_though_the_last_one_settles():
    board, problem = checkerboard(8, 32)
    # All details of noise are in the support, so the second stage has nothing to do.
    noise = np.random.default_rng(0).random(board.shape)
    options = {"max_iterations": 120, "stages": 2, "ratio": 1e6, "reference": noise}
    (row,) = compare(board, problem, [Contender("isd", options)])
    assert (row.result.converged, row.unfinished) == (True, True)


@pytest.mark.parametrize(("wavelet", "noise"), [("haar", 0), ("cdf97", 0), ("cdf97", 10)])
def test_optimization_transfer_keeps_up_with_nltv(wavelet, noise):
    image = data.camera()[60:252, 150:342].reshape(48, 4, 48, 4).mean(axis=(1, 3))
    problem = damaged(wavelet, "scattered", image, levels=3, noise=noise)
    slow, fast = (
        psnr(wavemend.solve(problem, method, regularizer="nltv"), image)
        for method in ("optimization-transfer", "apdhg")
    )
    # The model is not convex, so rounding decides which of several near minima a solver ends in.
    assert slow == pytest.approx(fast, abs=0.4)
    check_default(problem, "optimization-transfer", image, regularizer="nltv")


@pytest.mark.parametrize("method", ["apdhg", "predictor-corrector"])
@pytest.mark.parametrize(("share", "unfinished"), [(0.5, False), (0.95, True)])
def test_a_frame_with_few_coefficients_left_says_that_it_creeps(method, share, unfinished):
    coefficients = wavemend.get_transform("framelet", levels=2).forward(IMAGE)
    lost = np.random.default_rng(0).random(coefficients.shape) < share
    problem = wavemend.Problem.from_coefficients(coefficients, lost, transform="framelet", levels=2)
    notes = wavemend.solve(problem, method).notes
    assert any(note.startswith("Far from converging") for note in notes) == unfinished


def test_a_run_that_meets_its_default_cap_on_the_move_says_so():
    image = data.camera()[::8, ::8].astype(float)
    problem = damaged("cdf97", "low-pass", image, levels=3)
    slow = {"method": "gradient-descent", "smoothing": 0.002}
    with pytest.warns(wavemend.WavemendWarning, match="Far from converging: gradient-descent"):
        wavemend.inpaint_coefficients(problem.samples, problem.lost, levels=3, **slow)


def test_small_steady_changes_are_not_taken_for_convergence():
    class Creeping(Solver):
        """Rises quickly, and then by a little less than the tolerance."""

        name = "creeping"

        def iterate(self, problem, regularizer):
            image = problem.start()
            for count in range(1000):
                image += np.float32(1e-3 if count < 150 else 9e-5) * problem.lost
                yield image

    register(Creeping)
    try:
        problem = damaged(None, "blocks")
        default, loose = (wavemend.solve(problem, "creeping", tolerance=t) for t in (1e-4, 2e-4))
    finally:
        unregister(Creeping)
    assert default.notes[0].startswith("Far from converging")
    assert (default.converged, loose.converged) == (False, True)


def test_compare_marks_only_the_rows_that_are_on_the_move():
    contenders = [Contender("apdhg", {"max_iterations": n, "tolerance": 0}) for n in (8, 400)]
    short, long = compare(IMAGE, damaged("db4", "scattered"), contenders)
    assert (short.unfinished, long.unfinished, long.result.converged) == (True, False, False)
    assert short.label.endswith("(unfinished)")


@pytest.mark.parametrize("method", PAPERS)
def test_a_run_begins_at_the_start_and_can_be_continued(method):
    problem = damaged(None, "blocks")
    steps = 1 if method == "bos" else 4
    black = wavemend.solve(problem, method, start=np.zeros(IMAGE.shape), max_iterations=steps)
    further = wavemend.solve(problem, method, start=black.image, max_iterations=steps)
    usual = wavemend.solve(problem, method, max_iterations=steps)
    assert psnr(black) < min(psnr(further), psnr(usual)) - 0.05


def test_a_weight_without_noise_smooths_coefficients_but_keeps_pixels():
    exact, faint = (
        wavemend.solve(damaged("db4", "scattered", noise=noise), "apdhg", weight=0.05)
        for noise in (0, 1e-6)
    )
    np.testing.assert_allclose(exact.image, faint.image, atol=0.5)
    pixels = damaged(None, "scattered")
    plain, weighted = (wavemend.solve(pixels, "apdhg", weight=w).image for w in (None, 0.2))
    assert np.abs(plain - weighted).max() > 5
    np.testing.assert_array_equal(weighted[~pixels.lost], IMAGE[~pixels.lost])


def test_data_range_fixes_what_a_weight_means():
    def fill(data_range, weight):
        problem = damaged("db4", "scattered")
        options = {"data_range": data_range, "weight": weight, "tolerance": 1e-6}
        return wavemend.solve(problem, "apdhg", **options).image

    np.testing.assert_allclose(fill(255, 10 / 255), fill(1000, 10 / 1000), atol=0.5)


@pytest.mark.parametrize(
    ("method", "noise", "idle", "others"),
    [
        ("apdhg", 0, {"level_growth": 2}, {}),
        ("apdhg", 5, {"penalty": 10}, {}),
        ("predictor-corrector", 0, {"level_growth": 2}, {}),
        ("sbb", 0, {"penalty": 100}, {"weight": 0.2}),
        ("bos", 0, {"penalty": 100}, {"weight": 0.2}),
        ("bos", 0, {"stop_at_noise": True}, {}),
        ("decomposition", 5, {"weight": 0.1}, {"stop_at_noise": True}),
        ("decomposition", 0, {"as_printed": True}, {}),
        ("decomposition", 0, {"inner_iterations": 9}, {"regularizer": "haar-shrinkage"}),
        ("optimization-transfer", 0, {"coupling": 1}, {}),
        ("isd", 0, {"ratio": 5}, {"stages": 1}),
        ("mdal", 0, {"level_decay": 1}, {}),
        ("split-bregman", 0, {"level_decay": 1}, {"frame_levels": 1}),
        ("apdhg", 0, {"rebuild_interval": 5}, {"regularizer": "nltv", "rebuilds": 0}),
    ],
)
def test_an_option_without_effect_is_warned_of(method, noise, idle, others):
    problem = damaged(None, "scattered", noise=noise)
    with warnings.catch_warnings(action="error", category=wavemend.WavemendWarning):
        plain = wavemend.solve(problem, method, max_iterations=8, **others)
    with pytest.warns(wavemend.WavemendWarning, match=f"Option {next(iter(idle))} .* no effect"):
        warned = wavemend.solve(problem, method, max_iterations=8, **others, **idle)
    np.testing.assert_array_equal(warned.image, plain.image)
