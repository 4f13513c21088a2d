"""When `isd`, `jlisd` and `mdal` end by default, beside a fixed short run and a long one."""

import time

import numpy as np

import wavemend
from benchmarks.common import bundled, parser, print_table, psnr
from wavemend.core.threads import thread_limit
from wavemend.experiments.damage import DamageRecipe

#: Iterations that suffice for a photograph with scattered loss, and not for a wide hole.
SHORT = {"isd": 200, "jlisd": 200, "mdal": 100}


def run(image: np.ndarray, problem: wavemend.Problem, method: str, count: int | None) -> tuple:
    """Return the PSNR, iterations and CPU seconds of the default, or of ``count`` iterations."""
    options = {"max_iterations": count, "tolerance": 0} if count else {}
    start = time.process_time()
    result = wavemend.solve(problem, method, **options)
    return psnr(image, result.image), len(result.history), time.process_time() - start


def main() -> None:
    size = 64 if parser(__doc__).parse_args().quick else 192
    photograph, crop = bundled("camera", size), bundled("camera", 64)
    hole = np.zeros(crop.shape, bool)
    hole[20:44, 20:44] = True
    cases = {
        "Half missing": (photograph, DamageRecipe(pixels=0.5).apply(photograph)),
        "Scratches": (photograph, DamageRecipe(scratches=8).apply(photograph)),
        "A 24² hole": (crop, wavemend.Problem.from_pixels(crop, hole)),
    }
    rows = []
    with thread_limit(1):
        for method, count in SHORT.items():
            run(*cases["A 24² hole"], method, None)
            for title, case in cases.items():
                score, steps, seconds = run(*case, method, None)
                short, long = run(*case, method, count), run(*case, method, 5 * steps)
                rows.append((method, title, steps, seconds / short[2], score, short[0], long[0]))
    header = ["Method", "Damage", "Iterations", "× the short run's time", "PSNR", "Short", "Long"]
    print_table("The default; the long run is five times as long", header, rows)


if __name__ == "__main__":
    main()
