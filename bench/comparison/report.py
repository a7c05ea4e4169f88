"""A Markdown report with its plots. It is printed as it grows, and saved at each step."""

import json
import math
import os
import platform
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from .runs import Metric, Results, Summary, figure, geometric_mean, ratio_figure
from .session import Session, execute, say

# The Okabe-Ito colours and grey, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#999999", "#000000"]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def machine() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{len(os.sched_getaffinity(0))} cores of {models[0] if models else platform.machine()}"


class Report:
    def __init__(self, session: Session, title: str) -> None:
        self.folder = session.output
        self.targets: list[tuple[bool, str]] = []
        for name in ["report.md", "runs.jsonl"]:
            (self.folder / name).write_text("")
        self.text(f"# {title}")
        self.text(f"`{shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])}` on {machine()}.")
        self.text(f"Runs of each case: {session.flags.runs}, in turn. A figure is the median ± half the range.")

    def text(self, paragraph: str) -> None:
        print(paragraph + "\n", flush=True)
        with open(self.folder / "report.md", "a", encoding="utf-8") as file:
            file.write(paragraph + "\n\n")

    def keep(self, results: Results) -> None:
        """Saves every run's own figures."""
        with open(self.folder / "runs.jsonl", "a", encoding="utf-8") as file:
            for case in results.cases.values():
                for record in case.records:
                    file.write(json.dumps({"group": case.group, "contender": case.contender, **record}) + "\n")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        cells = [list(header), *([str(cell) for cell in row] for row in rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells)]
        cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
        lines = [
            "| " + " | ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) + " |"
            for row in cells
        ]
        self.text(f"## {title}\n\n" + "\n".join(lines))

    def table_of_metric(self, title: str, results: Results, metric: Metric) -> None:
        """A row for each group, and a column for each contender."""
        rows = [[g, *(results.summary(g, c, metric) for c in results.contenders)] for g in results.groups]
        self.table(title, ["", *results.contenders], rows)

    def table_of_cases(self, title: str, results: Results, metrics: Mapping[str, Metric]) -> None:
        """A row for each case, and a column for each metric."""
        rows = [
            [f"{case.group}, {case.contender}", *map(case.summary, metrics.values())]
            for case in results.cases.values()
        ]
        self.table(title, ["", *metrics], rows)

    def table_of_contender(self, title: str, results: Results, contender: str, metrics: Mapping[str, Metric]) -> None:
        """A row for each group, and a column for each metric."""
        rows = [[g, *(results.summary(g, contender, m) for m in metrics.values())] for g in results.groups]
        self.table(title, ["", *metrics], rows)

    def table_of_ratios(self, title: str, groups: Sequence[str], columns: Mapping[str, Mapping[str, float]]) -> None:
        """A row for each group, and one for the mean of what each column has."""
        rows = [[g, *(ratio_figure(column.get(g, math.nan)) for column in columns.values())] for g in groups]
        means = [ratio_figure(geometric_mean(column.values())) for column in columns.values()]
        self.table(title, ["", *columns], [*rows, ["geometric mean", *means]])

    def draw(self, name: str, description: str, script: Sequence[str]) -> None:
        style = [
            "set key outside top center horizontal reverse Left samplen 1.5 width 1",
            "set border 3; set tics nomirror; set grid ytics",
        ]
        for terminal, suffix in [("svg background 'white'", "svg"), ("pngcairo", "png")]:
            path = str(self.folder / f"{name}.{suffix}").replace("'", "''")
            setup = f"set terminal {terminal} size 1100,480 noenhanced font 'sans,11'; set output '{path}'"
            execute(["gnuplot"], stdin="\n".join([setup, *style, *script, ""]))
        self.text(f"![{description}]({name}.svg)")

    def plot(
        self,
        name: str,
        axis: str,
        groups: Sequence[str],
        series: Sequence[str],
        value: Callable[[str, str], Summary],
        logarithmic: bool = False,
    ) -> None:
        """Clusters of bars at the medians, with whiskers over the range."""
        summaries = [[value(group, one) for one in series] for group in groups]
        data = [
            " ".join([f'"{group}"', *(f"{s.median} {s.least} {s.most}" for s in row)]).replace("inf", "NaN")
            for group, row in zip(groups, summaries)
        ]
        if not any(math.isfinite(s.median) for row in summaries for s in row):
            return
        bars = [
            f'$data using {3 * i + 2}:{3 * i + 3}:{3 * i + 4}:xtic(1) title "{one}" lc rgb "{colour(i)}"'
            for i, one in enumerate(series)
        ]
        finite = [s for row in summaries for s in row if 0 < s.least and s.most < math.inf]
        bottom = min((s.least for s in finite), default=1) / 2 if logarithmic else 0
        top = max((s.most for row in summaries for s in row if 0 < s.most < math.inf), default=1)
        script = [
            "$data << END",
            *data,
            "END",
            "set style data histogram; set style histogram errorbars gap 2 lw 1",
            "set style fill solid border rgb '#333333'; set errorbars 0.5",
            "set xtics scale 0" + (" rotate by 45 right" if len(groups) > 8 else ""),
            f'set ylabel "{axis}"; set xrange [-0.6:{len(groups) - 0.4}]',
            f"set logscale y; set yrange [{bottom}:{top * 2}]" if logarithmic else f"set yrange [0:{top * 1.05}]",
            "plot " + ", ".join(bars),
        ]
        self.draw(name, axis, script)

    def plot_curves(self, name: str, results: Results, x: tuple[str, Metric], y: tuple[str, Metric]) -> None:
        """A line for each contender, through the medians of the groups that it finished. Each axis is a label and
        a metric."""
        script, lines, points = [], [], []
        for i, one in enumerate(results.contenders):
            medians = [(results.median(g, one, x[1]), results.median(g, one, y[1])) for g in results.groups]
            if finished := [point for point in medians if math.isfinite(point[0])]:
                points += finished
                script += [f"$data{i} << END", *(f"{across} {up}" for across, up in finished), "END"]
                lines.append(f'$data{i} title "{one}" with linespoints lw 2 pt {5 + i} lc rgb "{colour(i)}"')
        if not points:
            return
        widths, heights = zip(*points)
        script += [
            f'set xlabel "{x[0]}"; set xrange [0:{max(widths) * 1.05}]',
            f'set ylabel "{y[0]}"; set logscale y 2; set yrange [{min(heights) / 1.5}:{max(heights) * 1.5}]',
            "set format y '%.3g'; plot " + ", ".join(lines),
        ]
        self.draw(name, f"{y[0]}, against {x[0]}", script)

    def plot_ratios(self, name: str, axis: str, results: Results, metric: Metric, bases: Sequence[str]) -> None:
        """Each case against the best of `bases` in its group."""

        def value(group: str, contender: str) -> Summary:
            best = min(results.median(group, base, metric) for base in bases)
            return results.summary(group, contender, metric).over(best)

        self.plot(name, axis, results.groups, results.contenders, value)

    def target(self, met: bool, statement: str) -> None:
        self.targets.append((met, statement))

    def at_most(self, what: str, value: float, limit: float) -> None:
        self.target(value <= limit, f"{what}: {value:.3f} (target: at most {limit:.3g})")

    def each_at_most(self, what: str, values: Mapping[str, float], limit: float) -> None:
        """One target for all the groups, if there are any. It names those that miss, or else the worst."""
        if not values:
            return
        missed = [group for group, value in values.items() if not value <= limit]
        named = missed or [max(values, key=values.__getitem__)]
        listing = "; ".join(f"{group}: {figure(values[group])}" for group in named)
        tally = f"{len(missed)} of {len(values)} miss:" if missed else f"the worst of {len(values)} is"
        self.target(not missed, f"{what} (target: at most {limit:.3g}): {tally} {listing}")

    def mean_at_most(self, what: str, values: Mapping[str, float], limit: float) -> None:
        if values:
            self.at_most(f"{what}, in geometric mean", geometric_mean(values.values()), limit)

    def under(self, what: str, value: float, limit: float) -> None:
        self.target(value < limit, f"{what}: {value:.3f} (target: under {limit:.3g})")

    def finish(self) -> None:
        if self.targets:
            lines = [f"- {'met' if met else '**MISSED**'}: {statement}" for met, statement in self.targets]
            met_count = sum(met for met, _ in self.targets)
            self.text(f"## Targets: {met_count} of {len(self.targets)} met\n\n" + "\n".join(lines))
        say(f"The report, its plots and every run's figures are in {self.folder}")
