"""How often fits converge from the default start, and how often the verdict on separation is right.

Usage: python -m benchmarks.convergence [--problems N] [--brglm2]
"""

import argparse
import subprocess
import tempfile
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.problems import LINKS, adjusted_step, random_problem, separated

METHODS = ("mean", "jeffreys")
#: A fit is confirmed when the independent scoring step is below this many standard errors. brglm2 stops
#: at a looser tolerance of its own, so it is held to less.
CONFIRMED, CONFIRMED_FOR_BRGLM2 = 1e-6, 1e-2


def try_fedglm(seed: int) -> dict[str, object]:
    problem = random_problem(seed)
    row: dict[str, object] = {"link": problem.link, "separated": separated(problem)}
    for method in METHODS:
        result = problem.fit(method=method)
        beta = np.array([each.estimate for each in result.coefficients], dtype=float)
        row[method] = result.converged
        row[f"{method} confirmed"] = result.converged and adjusted_step(problem, beta, method) < CONFIRMED
        row[f"{method} rounds"] = result.rounds
    plain = problem.fit(method="ml", link="logit")
    infinite = any("inf" in each.status for each in plain.coefficients)
    row["verdict"] = infinite == row["separated"] and plain.converged != infinite
    return row


def try_brglm2(count: int, max_iterations: int) -> dict[tuple[int, str], bool]:
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            problem = random_problem(seed)
            np.savetxt(Path(folder, f"{seed}-{problem.link}.csv"), np.c_[problem.y, problem.x], delimiter=",")
        command = ["Rscript", str(Path(__file__).with_name("brglm2_convergence.R")), folder, str(max_iterations)]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return {
        (int(seed), method): bool(beta)
        and adjusted_step(random_problem(int(seed)), np.array(beta, dtype=float), method) < CONFIRMED_FOR_BRGLM2
        for seed, method, *beta in map(str.split, lines)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--brglm2", action="store_true", help="measure brglm2 instead, with as many iterations")
    args = parser.parse_args()
    if args.brglm2:
        peer = try_brglm2(args.problems, 200)
        for method in METHODS:
            shares = [np.mean([peer[seed, method] for seed in range(k, args.problems, 5)]) for k in range(5)]
            by_link = ", ".join(f"{link} {share:.2%}" for link, share in zip(LINKS, shares, strict=True))
            print(f"brglm2 {method}: {np.mean(shares):.2%} ({by_link})")
        return
    with Pool() as pool:
        rows = pool.map(try_fedglm, range(args.problems), 10)
    print(f"{len(rows)} problems, {sum(row['separated'] for row in rows)} of them separated")
    for method in METHODS:
        by_link = ", ".join(f"{link} {np.mean([r[method] for r in rows if r['link'] == link]):.2%}" for link in LINKS)
        false = sum(row[method] and not row[f"{method} confirmed"] for row in rows)
        rounds = np.median([row[f"{method} rounds"] for row in rows])
        print(f"{method}: {np.mean([r[method] for r in rows]):.2%} ({by_link}); {false} unconfirmed; {rounds:g} rounds")
    print(f"verdict on separation agrees with the linear program: {np.mean([r['verdict'] for r in rows]):.2%}")


if __name__ == "__main__":
    main()
