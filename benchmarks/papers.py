"""Reproduce the published tables and figures, and print ours beside them as Markdown.

python -m benchmarks.papers [series] [lags] [potts] [variogram] [markov] [sinar] [--runs N]
"""

import argparse
import time

import numpy as np

from tests.models.papers import fields, series, sinar

# Each part with its number of runs, which is the paper's where it gives one.
PARTS = {
    "series": (series.tables, 1000),
    "lags": (series.lag_table, 200_000),
    "potts": (fields.potts_table, 500),
    "variogram": (fields.variogram_table, 1000),
    "markov": (fields.markov_table, 1000),
    "sinar": (sinar.table, 300),
}


def print_table(rows):
    """The first row is the header."""
    header, *body = rows
    for row in [header, ["---"] * len(header), *body]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=int, help="simulations in each cell")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or PARTS:
        build, runs = PARTS[name]
        start = time.process_time()
        print(f"## {name}\n")
        print_table(build(arguments.runs or runs, np.random.default_rng(arguments.seed)))
        print(f"\n{time.process_time() - start:.0f} s of one core\n", flush=True)


if __name__ == "__main__":
    main()
