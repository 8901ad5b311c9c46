"""Fit the minimax polynomials behind gimbax's trigonometric functions.

Writes `src/gimbax/_numerics/coefficients.py`. Each function f has f(0) = 1 and is fitted as
1 + s P(s), so that it is exact at zero, with the fewest terms that meet its relative tolerance.
"""

from itertools import count, groupby
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
TARGET = Path(__file__).resolve().parent.parent / "src/gimbax/_numerics/coefficients.py"
EPSILON = {"float32": mp.mpf(2) ** -23, "float64": mp.mpf(2) ** -52}
REACH = mp.mpf("0.8")  # a little over π/4, since range reduction rounds


def atanc(s):
    return mp.atan(mp.sqrt(s)) / mp.sqrt(s)


def cotangent_defect(s):
    return 12 * (1 - mp.sqrt(s) / 2 * mp.cot(mp.sqrt(s) / 2)) / s


# name, what it is, function, end of the interval, tolerance in machine epsilons
FITS = [
    ("COS", "cos √s for √s ≤ REACH", lambda s: mp.cos(mp.sqrt(s)), REACH**2, 0.1),
    ("SINC", "sin √s / √s for √s ≤ REACH", lambda s: mp.sinc(mp.sqrt(s)), REACH**2, 0.1),
    ("ATANC", "atan √s / √s for s ≤ 1", atanc, 1, 0.15),
    ("ATANC_FINE", "The same, close enough to be differentiated twice", atanc, 1, 1e-5),
    ("COT", "12 (1 - (√s/2) cot(√s/2)) / s for √s ≤ π, to be differentiated", cotangent_defect, 10, 0.01),
]


def remez(f, end, terms):
    """Coefficients of 1 + s P(s), lowest first, and the largest relative error on (0, end]."""
    size = 30 * (terms + 1)
    grid = [end * mp.sin(mp.pi / 2 * (i + 1) / size) ** 2 for i in range(size)]
    values = [f(s) for s in grid]
    nodes = range(29, size, 30)
    for _ in range(6):
        system = [
            [grid[i] ** (k + 1) for k in range(terms)] + [(-1) ** row * values[i]]
            for row, i in enumerate(nodes)
        ]
        coefficients = [1, *list(mp.lu_solve(system, [values[i] - 1 for i in nodes]))[:terms]]
        errors = [mp.polyval(coefficients[::-1], s) / v - 1 for s, v in zip(grid, values, strict=True)]
        lobes = groupby(range(size), key=lambda i: errors[i] > 0)
        nodes = [max(lobe, key=lambda i: abs(errors[i])) for _, lobe in lobes]
    return coefficients, max(map(abs, errors))


def shortest(f, end, tolerance):
    for terms in count(2):
        coefficients, error = remez(f, end, terms)
        if error < tolerance:
            return coefficients


def main():
    lines = [
        '"""Minimax coefficients, lowest power first. Written by benchmarks/fit_polynomials.py."""',
        "",
        f"REACH = {float(REACH)}",
    ]
    for name, meaning, f, end, tolerance in FITS:
        lines += ["", f"# {meaning}", f"{name} = {{"]
        for dtype, epsilon in EPSILON.items():
            found = shortest(f, end, tolerance * epsilon)
            print(name, dtype, len(found), "terms")
            lines += [f'    "{dtype}": (', *(f"        {float(c)!r}," for c in found), "    ),"]
        lines.append("}")
    TARGET.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
