#!/usr/bin/env python3
"""Plots packsell-bench's CSV files: speed-up by workload, or, for a -sweep, speed against backward error."""

import argparse
import csv
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Row = dict[str, str]
COLUMNS = {"workload", "candidate", "vectors", "speedup", "backward_error"}


def read(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    if not rows or not COLUMNS <= rows[0].keys():
        raise ValueError(f"{path} is not a table from packsell-bench -csv")
    return rows


def plot_workloads(axes: Axes, rows: list[Row]) -> None:
    rows = [row for row in rows if row["vectors"] == "FP64" and row["candidate"] != "PETSc AIJ"]
    workloads = list(dict.fromkeys(row["workload"] for row in rows))
    candidates = list(dict.fromkeys(row["candidate"] for row in rows))
    width = 0.85 / max(len(candidates), 1)
    for place, candidate in enumerate(candidates):
        own = [row for row in rows if row["candidate"] == candidate]
        positions = [workloads.index(row["workload"]) + (place + 0.5) * width - 0.425 for row in own]
        axes.bar(positions, [float(row["speedup"]) for row in own], width, label=candidate)
    axes.set_xticks(range(len(workloads)), [name.replace(" ", "\n") for name in workloads])
    axes.set_title("The product on FP64 vectors")


def plot_sweep(axes: Axes, rows: list[Row]) -> None:
    rounded = [row for row in rows if " D=" in row["candidate"] and float(row["backward_error"]) > 0]
    for family in dict.fromkeys(row["candidate"].split(" D=")[0] for row in rounded):
        own = [row for row in rounded if row["candidate"].startswith(family + " ")]
        errors = [float(row["backward_error"]) for row in own]
        axes.semilogx(errors, [float(row["speedup"]) for row in own], "o", markersize=4, label=family)
    axes.set_xlabel("backward error")
    axes.set_ylim(bottom=0)
    axes.set_title(f"{rows[0]['workload']}: a point for each D")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="a .png, .svg or .pdf file")
    arguments = parser.parse_args()
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    try:
        rows = [row for path in arguments.tables for row in read(path)]
        (plot_sweep if any(" D=" in row["candidate"] for row in rows) else plot_workloads)(axes, rows)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set_ylabel("speed-up over PETSc AIJ")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        figure.savefig(arguments.output, dpi=100)
    except (OSError, ValueError) as error:
        parser.exit(1, f"plot.py: {error}\n")


if __name__ == "__main__":
    main()
