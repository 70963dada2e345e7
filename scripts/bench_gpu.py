#!/usr/bin/env python3
"""The comparisons of `make bench-gpu`, as one Markdown table. The tools must be built on a PETSc with CUDA."""

import argparse
import csv
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Time(NamedTuple):
    seconds: float  # of a product, or of a second solve
    set_up: float | None = None  # all that the first solve took beyond that


Row = tuple[str, str, str, Time, Time]  # the workload, ours, the peer, and their times

POISSON = "poisson -n 149"  # At its default size, it would fit an A100's L2 cache.
PRODUCT_WORKLOADS = ["stencil27", "mesh27", POISSON, "elasticity"]
# The stand-in lacks cuSPARSE's sparse products, sums and triangular solves, so a rehearsal does without them.
GAMG_ON_HOST = (
    "-pc_gamg_square_0_mat_product_algorithm_backend_cpu -matptap_backend_cpu -pc_gamg_agg_nsmooths 0 "
    "-mg_coarse_pc_type svd"
)
# Our format's options and vectors, and the precision of the peer's matrix.
PRODUCTS = [
    ("-mat_packsell_value half", "FP16", "FP16"),
    ("", "FP32", "FP32"),
    ("", "FP64", "FP32"),
    ("", "FP64", "FP64"),
]
OURS = "-mat_type packsell -vec_type cuda"
STOCK_CG = "-mat_type aijcusparse -ksp_type cg -ksp_norm_type unpreconditioned"
F3R = f"{OURS} -ksp_type f3r -pc_type sdainv"
SOLVES = [
    (
        "hpcg -scale",
        "iocg + jacobi",
        f"{OURS} -ksp_type iocg -pc_type jacobi",
        "cg on aijcusparse",
        f"{STOCK_CG} -pc_type jacobi",
    ),
    (
        "hpcg -scale",
        "iocg + sdainv",
        f"{OURS} -ksp_type iocg -pc_type sdainv",
        "cg on aijcusparse, 64-bit factors",
        f"{STOCK_CG} -pc_type sdainv -mat_packsell_W 64",
    ),
    ("hpcg -scale", "f3r + sdainv", F3R, "f3r in FP64", f"{F3R} -ksp_f3r_precision double"),
    ("hpgmp -scale", "f3r + sdainv", F3R, "f3r in FP64", f"{F3R} -ksp_f3r_precision double"),
    (
        POISSON,
        "packcg + jacobi",
        f"{OURS} -ksp_type packcg -ksp_pack_precision single -ksp_norm_type unpreconditioned -pc_type jacobi",
        "cg on aijcusparse",
        f"{STOCK_CG} -pc_type jacobi",
    ),
    (
        POISSON,
        "-packsell with packamg",
        "-mat_type aijcusparse -packsell -ksp_type cg -ksp_norm_type unpreconditioned -pc_type packamg",
        "gamg on aijcusparse",
        f"{STOCK_CG} -pc_type gamg -mg_levels_pc_type jacobi",
    ),
]


class Tools:
    def __init__(self, folder: Path, rehearse: bool) -> None:
        self.folder = folder
        self.size = "-n 9" if rehearse else ""
        self.rounds = 1 if rehearse else 5
        self.device = ""

    def run(self, tool: str, options: str, *more: str) -> str:
        command = [str(self.folder / tool), *f"{options} {self.size}".split(), *more]
        print(*command, flush=True)
        result = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if result.returncode:
            sys.exit(f"{result.stdout}{tool} failed, so no table was written")
        return result.stdout

    def products(self, workload: str, options: str) -> list[dict[str, str]]:
        common = f"-mat_packsell_kernel cuda -peers cusparse -stream_mb 0 -rounds {self.rounds}"
        with tempfile.NamedTemporaryFile("r") as table:
            output = self.run("packsell-bench", f"-problem {workload} {options} {common}", "-csv", table.name)
            rows = list(csv.DictReader(table))
        self.device = re.findall(r"^device: (.*)", output, re.M)[0]
        wrong = {tuple(found) for found in re.findall(r"^(\S.*?) +(FP\d+) +(FP\d+) .*WRONG", output, re.M)}
        return [row for row in rows if (row["candidate"], row["format"], row["vectors"]) not in wrong]

    def solve(self, workload: str, options: str) -> Time:
        on_host = GAMG_ON_HOST if self.size and "-pc_type gamg" in options else ""
        output = self.run("packsell-solve", f"-problem {workload} {options} {on_host} -twice")
        set_up, first, second = map(float, re.findall(r"^(?:set-up|solve|second solve) +(\S+) s", output, re.M))
        return Time(second, max(set_up + first - second, 0))


def product_rows(tools: Tools) -> Iterator[Row]:
    for workload in PRODUCT_WORKLOADS:
        runs = {options: tools.products(workload, options) for options in dict.fromkeys(p[0] for p in PRODUCTS)}
        for options, vectors, matrix in PRODUCTS:
            rows = [row for row in runs[options] if row["vectors"] == vectors]
            ours = next(row for row in rows if row["candidate"] == "packsell")
            for peer in rows:
                if peer["candidate"].startswith("cuSPARSE") and peer["format"] == matrix:
                    names = f"{ours['format']} product, {vectors} vectors", f"{peer['candidate']}, {matrix}"
                    yield workload, *names, Time(float(ours["seconds"])), Time(float(peer["seconds"]))


def median(times: list[Time]) -> Time:
    return Time(statistics.median(t.seconds for t in times), statistics.median(t.set_up or 0 for t in times))


def solve_rows(tools: Tools) -> Iterator[Row]:
    for workload, ours, our_options, peer, peer_options in SOLVES:
        rounds = [
            (tools.solve(workload, our_options), tools.solve(workload, peer_options)) for _ in range(tools.rounds)
        ]
        yield workload, ours, peer, median([r[0] for r in rounds]), median([r[1] for r in rounds])


def format_row(workload: str, our_name: str, peer_name: str, ours: Time, peer: Time) -> str:
    times = ("" if t is None else f"{1e3 * t:.4g}" for t in (ours.set_up, peer.set_up, ours.seconds, peer.seconds))
    return f"| {workload} | {our_name} | {peer_name} | {' | '.join(times)} | {peer.seconds / ours.seconds:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tools", type=Path, help="the folder of packsell-bench and packsell-solve")
    parser.add_argument("output", type=Path)
    parser.add_argument("--rehearse", action="store_true", help="tiny problems, whose times mean nothing")
    arguments = parser.parse_args()
    tools = Tools(arguments.tools, arguments.rehearse)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    rows = [*product_rows(tools), *solve_rows(tools)]
    lines = [
        f"# {'A rehearsal' if arguments.rehearse else 'PackSELL'} on {tools.device}\n",
        "Times are in ms. A solve's is that of the second, and its set-up all that the first took beyond that.\n",
        "| Workload | PackSELL | Peer | Our set-up | The peer's | Our time | The peer's | Speed-up |",
        "| --- | --- | --- | --- | --- | --- | --- | --- |",
        *(format_row(*row) for row in rows),
    ]
    arguments.output.write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(*lines, f"\nSaved as {arguments.output}", sep="\n")


if __name__ == "__main__":
    main()
