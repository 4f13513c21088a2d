"""The default on photographs that lack 30% of their coefficients, beside each of its members."""

import time

import numpy as np

import wavemend
from benchmarks.common import bundled, parser, print_table, psnr
from benchmarks.everyday import PHOTOGRAPHS
from wavemend.experiments.damage import DamageRecipe

WAYS = {
    "`apdhg`": {"method": "apdhg"},
    "`apdhg` with `nltv`": {"method": "apdhg", "regularizer": "nltv"},
    "The stack without `nltv`": {"choice": "0.7 patch-groups + 0.3 apdhg", "uncertainty": True},
    "The default": {},
    '`effort="best"`': {"effort": "best"},
}


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--size", type=int, default=256, help="the side of the images")
    arguments = flags.parse_args()
    images = [bundled(name, 64 if arguments.quick else arguments.size) for name in PHOTOGRAPHS]
    problems = [DamageRecipe(coefficients=0.3, seed=n).apply(i) for n, i in enumerate(images)]
    wavemend.solve(DamageRecipe(coefficients=0.3).apply(bundled("camera", 64)))
    rows, local = [], None
    for title, options in WAYS.items():
        start, cpu = time.perf_counter(), time.process_time()
        results = [wavemend.solve(problem, **options) for problem in problems]
        seconds = time.perf_counter() - start, time.process_time() - cpu
        scores = np.array([psnr(i, r.image) for i, r in zip(images, results, strict=True)])
        local = scores if local is None else local
        gains = scores - local
        rows.append((title, gains.mean(), gains.min(), *np.divide(seconds, len(images))))
    header = ["Method", "Mean gain over `apdhg`", "Least gain", "Seconds", "CPU seconds"]
    print_table(f"{len(images)} photographs of {len(images[0])}²", header, rows)


if __name__ == "__main__":
    main()
