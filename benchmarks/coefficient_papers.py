"""The experiments of the three papers on lost wavelet coefficients.

In a folder of images, those named after a paper's (barbara, boat, cameraman, goldhill, lena) take
their place. Times are CPU seconds on one core, for the whole call.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import wavemend
from benchmarks.common import bundled, centre, folder_images, parser, print_table, psnr
from wavemend.core.threads import thread_limit
from wavemend.experiments.compare import Contender, Outcome
from wavemend.experiments.figures import psnr_against_time

LEVELS = 4
STAND_INS = {
    "barbara": "brick",
    "boat": "coffee",
    "cameraman": "camera",
    "goldhill": "chelsea",
    "lena": "astronaut",
}
LOSSES = ("HL", "LH", "50% of high bands", "30% of all")
#: Chen and Cheng's Table 1 for Algorithm 1, in the order of LOSSES.
TABLE_1 = {"cameraman": (35.54, 36.19, 24.84, 27.55), "goldhill": (32.44, 32.22, 24.98, 26.33)}
#: Their Figures 1, 2, 4 and 5: the image, the loss, and the PSNR with TV and with nonlocal TV.
NONLOCAL_FIGURES = (
    ("barbara", "HL", 32.03, 34.41),
    ("barbara", "40% of all", 22.15, 24.85),
    ("lena", "LH", 31.32, 33.39),
    ("lena", "50% of high bands", 26.08, 26.82),
)
#: A run has reached a PSNR once it is within this many dB of it.
NEAR = 0.1


@dataclass(frozen=True)
class Run:
    """The CPU seconds and the PSNR as a run went on; the last entries are its end."""

    seconds: np.ndarray
    scores: np.ndarray
    unfinished: bool

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        """The pairs of seconds and PSNR."""
        return tuple(zip(self.seconds, self.scores, strict=True))

    def reaches(self, score: float) -> float:
        """Return when the run first came near ``score``; infinity if it never did."""
        near = np.flatnonzero(self.scores >= score - NEAR)
        return float(self.seconds[near[0]]) if near.size else np.inf


def follow(truth: np.ndarray, problem: wavemend.Problem, method: str, **options: Any) -> Run:
    """Run a method, scoring it on the way with the clock stopped."""
    wavemend.solve(problem, method, **{**options, "max_iterations": 1})
    points: list[tuple[float, float]] = []
    start, due = time.process_time(), 1.0

    def watch(state: wavemend.Progress) -> None:
        nonlocal start, due
        if state.image is not None and (state.iteration >= due or state.fraction == 1):
            now, due = time.process_time(), 1.05 * state.iteration
            points.append((now - start, psnr(truth, state.image())))
            start += time.process_time() - now

    result = wavemend.solve(problem, method, progress=watch, **options)
    return Run(*np.transpose(points), Outcome(Contender(method), result).unfinished)


def score(truth: np.ndarray, problem: wavemend.Problem, method: str, **options: Any) -> float:
    """Return the PSNR at which a method ends."""
    return psnr(truth, wavemend.solve(problem, method, **options).image)


def damage(image: np.ndarray, loss: str, noise: float = 0, seed: int = 0) -> wavemend.Problem:
    """Return the 9/7 coefficients of ``image`` plus noise, with one of the papers' losses."""
    random, wavelet = np.random.default_rng(seed), wavemend.get_transform("cdf97", levels=LEVELS)
    bands = {(band.name, band.level): band.region for band in wavelet.bands(image.shape)}
    lost = np.zeros(image.shape, bool)
    if loss in ("HL", "LH"):
        # Chen and Cheng's figures fit if their HL is the lower left band, which is JPEG 2000's LH.
        lost[bands[loss[::-1], 3]] = True
    elif loss == "all but the low-pass band":
        lost[image.shape[0] // 4 :] = lost[:, image.shape[1] // 4 :] = True
    else:
        share, side = int(loss.split("%")[0]) / 100, 8 if "blocks" in loss else 1
        draws = random.random(image.shape)[::side, ::side].repeat(side, 0).repeat(side, 1)
        lost = draws[: image.shape[0], : image.shape[1]] < share
        if "high bands" in loss:
            lost[bands["LL", LEVELS]] = False
    coefficients = wavelet.forward(random.normal(image, noise))
    return wavemend.Problem.from_coefficients(coefficients, lost, transform=wavelet, noise=noise)


class Study:
    """The images at hand, and where plots go."""

    def __init__(self, folder: Path | None, plots: Path | None, quick: bool) -> None:
        self.size, self.plots, self.seeds = (
            64 if quick else 256,
            plots,
            range(1 if quick or plots else 3),
        )
        self.own = folder_images(folder) if folder else {}

    def images(self, *roles: str) -> list[tuple[str, np.ndarray]]:
        """Return the images that play the papers' ones: by name, else by turn, else bundled."""
        found = {}
        for role in roles:
            names = [name for name in self.own if role in name.lower()]
            if self.own:
                names = names or [list(self.own)[list(STAND_INS).index(role) % len(self.own)]]
                found |= {name: self.own[name] for name in names}
            else:
                image = bundled(STAND_INS[role], 512)
                halve = min(image.shape) == 512
                small = image.reshape(256, 2, 256, 2).mean(axis=(1, 3)) if halve else image
                found[STAND_INS[role]] = small
        return [(name, centre(image, self.size)) for name, image in found.items()]

    def plot(self, stem: str, title: str, runs: dict[str, Run]) -> bool:
        """Write a plot of PSNR against time, and return True, if plots are what is wanted."""
        if self.plots is None:
            return False
        outcomes = [
            Outcome(Contender(label), psnr=run.scores[-1], curve=run.curve)
            for label, run in runs.items()
        ]
        self.plots.mkdir(parents=True, exist_ok=True)
        psnr_against_time(outcomes, title).savefig(self.plots / f"{stem}.png")
        return True


def runs_out(runs: Iterable[Run]) -> bool:
    """Return whether any run met its cap far from converging, which tables mark with a star."""
    return any(run.unfinished for run in runs)


def race(runs: list[Run]) -> list[str]:
    """Return each run's last PSNR, and its milliseconds to the lowest of those."""
    goal = min(run.scores[-1] for run in runs)
    return [
        f"{run.scores[-1]:.2f}{'*' * run.unfinished} dB, {1e3 * run.reaches(goal):.0f} ms"
        for run in runs
    ]


def wheel(size: int) -> np.ndarray:
    """Return a wheel of twelve spokes on a grey ground."""
    y, x = np.indices((size, size)) - (size - 1) / 2
    spokes = np.where(np.sin(12 * np.arctan2(y, x)) > 0, 220.0, 30.0)
    return np.where(np.hypot(y, x) < 0.45 * size, spokes, 128)


def wen_chan_yip(study: Study) -> None:
    cases = [
        (name, image, loss, 10)
        for loss in ("25% of all", "25% in 8×8 blocks")
        for name, image in study.images("boat", "goldhill")
    ]
    cases.append(("wheel", wheel(study.size), "all but the low-pass band", 15))
    rows = []
    for name, image, loss, noise in cases:
        problem = damage(image, loss, noise)
        ours = {
            "predictor-corrector": follow(image, problem, "predictor-corrector"),
            "as printed": follow(image, problem, "predictor-corrector", level_growth=1),
        }
        transfers = {
            f"optimization-transfer, m = {m}": follow(
                image, problem, "optimization-transfer", inner_iterations=m
            )
            for m in (1, 2, 4, 8)
        }
        descent = follow(image, problem, "gradient-descent")
        runs = ours | transfers | {"gradient-descent": descent}
        if study.plot("wen-chan-yip", f"{name}, noise {noise}, {loss} lost", runs):
            return
        moment = ours["as printed"].reaches(ours["as printed"].scores[-1]) / 2
        cells = [
            f"{max(np.interp(moment, run.seconds, run.scores) for run in runs):.2f} → "
            f"{max(run.scores[-1] for run in runs):.2f}{'*' * runs_out(runs)}"
            for runs in (*([run] for run in ours.values()), transfers.values(), [descent])
        ]
        rows.append([name, loss, *cells])
    print_table(
        "Wen, Chan and Yip: PSNR halfway to where the printed method levels off → at the end",
        [
            *("Image", "Lost", "predictor-corrector", "as printed (claim: the best of the rest)"),
            *("optimization-transfer, best of m = 1, 2, 4, 8", "gradient-descent"),
        ],
        rows,
    )


def chen_cheng_table(study: Study) -> None:
    rows = []
    for role, published in TABLE_1.items():
        name, image = study.images(role)[0]
        for loss, paper in list(zip(LOSSES, published, strict=True))[-1 if study.plots else 0 :]:
            problems = [damage(image, loss, seed=s) for s in (study.seeds if "%" in loss else [0])]
            bos = [follow(image, problem, "bos") for problem in problems]
            ours = [follow(image, problem, "decomposition") for problem in problems]
            printed = [follow(image, p, "decomposition", as_printed=True) for p in problems]
            runs = {"decomposition": ours[0], "as printed": printed[0], "bos": bos[0]}
            if study.plot("chen-cheng", f"{name}, {loss} lost", runs):
                return
            ends = [np.mean([run.scores[-1] for run in runs]) for runs in (ours, printed, bos)]
            reached = sum(a.reaches(b.scores[-1]) for a, b in zip(ours, bos, strict=True))
            finished = sum(run.seconds[-1] for run in bos)
            levelled = sum(run.reaches(run.scores[-1]) for run in bos)
            paper = paper if role in name.lower() else "other image"
            rows.append([name, loss, paper, *ends, finished / reached, levelled / reached])
    print_table(
        f"Chen and Cheng, Table 1: PSNR, and how soon decomposition is within {NEAR} dB of bos",
        [
            *(
                "Image",
                "Lost",
                "Paper",
                "decomposition",
                "as printed",
                "bos",
            ),
            *("Times sooner than bos ends", "Times sooner than bos gets as near"),
        ],
        rows,
    )


def chen_cheng_nonlocal(study: Study) -> None:
    rows = []
    for role, loss, *published in NONLOCAL_FIGURES:
        for name, image in study.images(role):
            problem = damage(image, loss)
            tv, nltv = (
                score(image, problem, "decomposition", regularizer=r) for r in ("tv", "nltv")
            )
            paper = published[1] - published[0] if role in name.lower() else "other image"
            rows.append([name, loss, tv, nltv, nltv - tv, paper])
    print_table(
        "Chen and Cheng: what nltv gains in decomposition",
        ["Image", "Lost", "tv", "nltv", "Gain", "Paper's gain"],
        rows,
    )
    rows = []
    for name, image in study.images("cameraman", "barbara"):
        problem = damage(image, "30% of all", noise=0.02 * 255)
        scores = [
            score(image, problem, method, stop_at_noise=rule)
            for rule in (False, True)
            for method in ("decomposition", "bos")
        ]
        rows.append([name, *scores])
    print_table(
        "Chen and Cheng: PSNR with noise of 0.02 and 30% lost",
        ["Image", "decomposition", "bos", "decomposition, stop_at_noise", "bos, stop_at_noise"],
        rows,
    )


def ye_zhou(study: Study) -> None:
    rows = []
    for name, image in study.images("cameraman", "barbara", "boat"):
        problem = damage(image, "50% of all")
        printed = {"level_growth": 1, "primal_step": 0.04, "penalty": 100, "data_range": 255}
        runs = {
            "apdhg": follow(image, problem, "apdhg"),
            "as printed": follow(image, problem, "apdhg", **printed),
            "sbb": follow(image, problem, "sbb"),
            "sbb with a fixed step": follow(image, problem, "sbb", barzilai_borwein=False),
        }
        if study.plot("ye-zhou", f"{name}, 50% of all lost", runs):
            return
        rows.append(
            [
                name,
                *race(list(runs.values())),
                score(image, problem, "apdhg", weight=0.02, data_range=255),
            ]
        )
    print_table(
        f"Ye and Zhou, half lost: last PSNR, and the time to within {NEAR} dB of the row's lowest",
        [
            *("Image", "apdhg", "apdhg as printed", "sbb", "sbb with a fixed step (BOS)"),
            "apdhg on the weighted model",
        ],
        rows,
    )


def against_fsr(study: Study) -> None:
    name, image = study.images("cameraman")[0]
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    source = np.where(mask, 0, image).round().astype(np.uint8)
    known, filled = np.where(mask, 0, 255).astype(np.uint8), np.zeros_like(source)
    start = time.process_time()
    cv2.xphoto.inpaint(source, known, filled, cv2.xphoto.INPAINT_FSR_FAST)
    peer = time.process_time() - start
    problems = wavemend.Problem.from_pixels(source, mask), damage(image, "50% of all")

    def ratio(problem: wavemend.Problem, method: str, regularizer: str) -> float:
        seconds = []
        for _ in range(3):
            start = time.process_time()
            wavemend.solve(problem, method, regularizer=regularizer)
            seconds.append(time.process_time() - start)
        return peer / min(seconds)

    methods = [(m, "tv") for m in ("predictor-corrector", "decomposition", "apdhg")]
    print_table(
        f"Times sooner than OpenCV's fast FSR fills half the pixels of {name} ({peer:.1f} s)",
        ["Method", "Regularizer", "Half the pixels lost", "Half the coefficients lost"],
        [
            [method, prior, *(ratio(problem, method, prior) for problem in problems)]
            for method, prior in [*methods, ("decomposition", "nltv")]
        ],
    )


def main() -> None:
    parts = wen_chan_yip, chen_cheng_table, chen_cheng_nonlocal, ye_zhou, against_fsr
    names = [part.__name__ for part in parts]
    flags = parser(__doc__)
    flags.add_argument(
        "--plots", type=Path, help="write plots of PSNR against time there, not tables"
    )
    flags.add_argument("--only", nargs="+", choices=names, default=names, help="parts to run")
    arguments = flags.parse_args()
    study = Study(arguments.images, arguments.plots, arguments.quick)
    with thread_limit(1):
        for part in (wen_chan_yip, chen_cheng_table, ye_zhou) if arguments.plots else parts:
            if part.__name__ in arguments.only:
                part(study)


if __name__ == "__main__":
    main()
