"""fedglm beside glum, firthmodels, brglm2 and glmnet: whole commands, taking turns on the same cores.

Usage: python -m benchmarks.speed [CASE ...] [--repeats N] [--folder DIR] [--plot FILE]
"""

import argparse
import compileall
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks import workloads
from benchmarks.measure import Run, agents, fit_command, largest_agent, run

HERE = Path(__file__).parent
#: The workload, its title, whether fedglm goes through agents, and the peers.
CASES = {
    "paper": (workloads.PAPER, "5.7 million rows, 37 coefficients", True, ["glum"]),
    "million": (workloads.MILLION, "1 million rows, 37 coefficients", False, ["firthmodels", "brglm2"]),
    "dense": (workloads.DENSE, "100,000 rows, 200 dense coefficients", False, ["firthmodels"]),
    "lasso": (workloads.WIDE, "a lasso path of 1,000 columns on 200 rows", False, ["glmnet"]),
}
R_SCRIPTS = {"brglm2": "fit.R", "glmnet": "lasso.R"}


def install_peers(folder: Path) -> Path:
    python = folder / "peers/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder / "peers"], check=True)
    subprocess.run([python, "-m", "pip", "install", "-qr", HERE / "peers/requirements.txt"], check=True)
    has_r = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(brglm2); library(data.table); library(glmnet)"]).returncode
    )
    if not (has_r and Path("/usr/bin/time").exists()):
        command = ["apt-get", "install", "-y", "r-cran-brglm2", "r-cran-data.table", "r-cran-glmnet", "time"]
        if not shutil.which("apt-get") or subprocess.run(command).returncode:
            sys.exit(f"Run as root: {' '.join(command)}")
    return python


def peer_command(peer: str, python: Path, files: list[Path]) -> list[object]:
    if peer not in R_SCRIPTS:
        return [python, HERE / "peers/fit.py", peer, *files]
    if not (pooled := files[0].with_name("pooled.csv")).exists():
        pyarrow.csv.write_csv(pa.concat_tables(map(pyarrow.parquet.read_table, files)), pooled)
    return ["Rscript", HERE / "peers" / R_SCRIPTS[peer], pooled]


def difference(ours: Run, theirs: Run, *, slopes_only: bool) -> float:
    """The largest, in standard errors if there are any. ML has no finite intercept or carrier effects to compare."""
    rows = [
        row for row in ours.json["coefficients"] if not (slopes_only and row["name"].startswith(("Int", "carrier")))
    ]
    return max(abs(row["estimate"] - theirs.json["estimates"][row["name"]]) / (row["std_error"] or 1) for row in rows)


def compare(case: str, python: Path, folder: Path, repeats: int) -> dict[str, float]:
    workload, title, federated, peers = CASES[case]
    files = workload.files(folder)
    with ExitStack() as stack:
        sites = stack.enter_context(agents(files)) if federated else files
        flags = ["--penalty", "bic"] if case == "lasso" else []
        commands = {"fedglm": fit_command(workloads.formula(files[0]), sites, *flags)}
        commands |= {peer: peer_command(peer, python, files) for peer in peers}
        once = {"brglm2": run(commands.pop("brglm2"))} if "brglm2" in peers else {}  # it takes minutes
        for command in commands.values():
            run(command)  # fills the caches of files and of compiled code
        turns = [{tool: run(command) for tool, command in commands.items()} | once for _ in range(repeats)]
        each = f", and {largest_agent(sites):.0f} MB an agent" if federated else ""
    seconds = {tool: median(turn[tool].seconds for turn in turns) for tool in turns[0]}
    ours = turns[0]["fedglm"]
    assert ours.json["converged"]
    tool = f"fedglm, {ours.json['rounds']} rounds"
    print(f"| {title} | {tool} | {seconds['fedglm']:.2f} | | | {ours.megabytes:.0f} MB{each} | |")
    for peer in peers:
        first, inner = turns[0][peer], median(turn[peer].json["seconds"] for turn in turns)
        cells = [f"{peer} {first.json['version']}", f"{seconds[peer]:.1f}", f"{seconds[peer] / seconds['fedglm']:.1f}"]
        cells += [f"{inner / seconds['fedglm']:.1f}", f"{first.megabytes:,.0f} MB"]
        print(f"| | {' | '.join(cells)} | {difference(ours, first, slopes_only=peer == 'glum'):.0e} |", flush=True)
    return seconds


def plot(results: dict[str, dict[str, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.45 * len(results)), layout="constrained")
    panels = figure.subplots(len(results), squeeze=False, height_ratios=list(map(len, results.values())))[:, 0]
    for panel, (case, seconds) in zip(panels, results.items(), strict=True):
        bars = panel.barh(list(seconds), list(seconds.values()), color=["#0b6e99"] + ["#9aa5ad"] * (len(seconds) - 1))
        panel.bar_label(bars, fmt="%.1f s", padding=4)
        panel.set(xticks=[], xlim=(0, 1.12 * max(seconds.values())))
        panel.set_title(
            CASES[case][1] + (": three agents against a pooled ML fit" if CASES[case][2] else ""), loc="left", size=11
        )
        panel.invert_yaxis()
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path(".bench"))
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    python = install_peers(args.folder)
    for package in ("common", "coordinator", "site_agent"):  # as pip does for the peers
        compileall.compile_dir(HERE.parent / package, quiet=1)
    print("| workload | tool | seconds | ratio | ratio without the peer's imports | peak memory | difference |")
    print("|---" * 7 + "|")
    results = {case: compare(case, python, args.folder, args.repeats) for case in args.cases}
    if args.plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
