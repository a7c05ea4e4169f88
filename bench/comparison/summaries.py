"""The tables of docs/benchmarks.md: Tenure's time over others', with memory beside it."""

import math
from collections.abc import Collection, Mapping, Sequence

from .contenders import KINDS, Load
from .report import Report
from .runs import CPU_SECONDS, SECONDS, Metric, Results, figure, geometric_mean, peak_rss, ratio, ratio_figure, total

FALLBACKS = total("cycles.degenerated", "cycles.full")
LONGEST_STALL_MS = total("stall.max_ns", unit=1e6)


def over_best(results: Results, peers: Collection[str], metric: Metric = SECONDS) -> dict[str, float]:
    """Tenure's figure over the least of `peers`', in each group that Tenure and all of them ran."""
    return {
        group: ratio(results.median(group, "Tenure", metric), min(results.median(group, p, metric) for p in peers))
        for group in results.groups_of("Tenure")
        if peers and all(group in results.groups_of(peer) for peer in peers)
    }


def by_threads(loads: Mapping[str, Load]) -> dict[str, list[str]]:
    """The groups, under a name for their number of threads."""
    counts = sorted({load.threads for load in loads.values()})
    return {f"{n} thread{'s' * (n > 1)}": [g for g, load in loads.items() if load.threads == n] for n in counts}


def by_kind(loads: Mapping[str, Load], groups: Sequence[str]) -> dict[str, list[str]]:
    kinds = {kind: [group for group in groups if loads[group].workload in names] for kind, names in KINDS.items()}
    return {kind: members for kind, members in kinds.items() if members}


def among(values: Mapping[str, float], groups: Sequence[str]) -> dict[str, float]:
    return {group: values[group] for group in groups if group in values}


def mean(values: Mapping[str, float], groups: Sequence[str]) -> str:
    return ratio_figure(geometric_mean(among(values, groups).values()))


def tables_of_peers(
    report: Report, results: Results, loads: Mapping[str, Load], rivals: Sequence[str], where: str
) -> None:
    """One for each number of threads. The last column is over the fastest of `rivals`, if there are several."""
    peers = [name for name in results.contenders if name != "Tenure"]
    if not peers or "Tenure" not in results.contenders:
        return
    times = {peer: over_best(results, [peer]) for peer in peers}
    sizes = {peer: over_best(results, [peer], peak_rss) for peer in peers}
    fastest = {f"Best of {', '.join(rivals)}": over_best(results, rivals)} if len(rivals) > 1 else {}

    def cell(group: str, peer: str) -> str:
        size = results.median(group, peer, peak_rss)
        return f"{ratio_figure(times[peer][group])} ({figure(size)})" if math.isfinite(size) else figure(size)

    def row(group: str) -> list[object]:
        own = [results.summary(group, "Tenure", SECONDS), figure(results.median(group, "Tenure", peak_rss))]
        best = [ratio_figure(column.get(group, math.nan)) for column in fastest.values()]
        return [loads[group].workload, *own, *(cell(group, peer) for peer in peers), *best]

    def row_of_means(kind: str, groups: Sequence[str]) -> list[object]:
        cells = [f"{mean(times[peer], groups)} (×{mean(sizes[peer], groups)})" for peer in peers]
        return [f"Mean, {kind}", "", "", *cells, *(mean(column, groups) for column in fastest.values())]

    for threads, groups in by_threads(loads).items():
        rows = [*map(row, groups), *(row_of_means(*kind) for kind in by_kind(loads, groups).items())]
        title = f"Tenure's time over each peer's (and the peer's peak RSS, MB), {where}, {threads}"
        report.table(title, [threads, "Time, s", "RSS, MB", *peers, *fastest], rows)
    report.text("Means are geometric. In their brackets is Tenure's peak RSS over the peer's.")


def table_of_builds(report: Report, results: Results, loads: Mapping[str, Load]) -> None:
    """Pauses, fallbacks and stalls are rare, so the worst run says more than the median."""
    medians = {"Time": SECONDS, "CPU": CPU_SECONDS, "RSS": peak_rss}
    ratios = {name: over_best(results, ["Baseline"], metric) for name, metric in medians.items()}
    worst = {"Pauses": total("pause.count"), "Degenerated or full": FALLBACKS, "Longest stall, ms": LONGEST_STALL_MS}

    def both(values: Sequence[float]) -> str:
        return "{} ({})".format(*(f"{v:,.0f}" if v % 1 == 0 else figure(v) for v in values))

    def row(group: str) -> list[object]:
        builds = ["Tenure", "Baseline"]
        return [
            group,
            results.summary(group, "Tenure", SECONDS),
            *(ratio_figure(column.get(group, math.nan)) for column in ratios.values()),
            both([results.median(group, build, peak_rss) for build in builds]),
            *(both([results.summary(group, build, metric).most for build in builds]) for metric in worst.values()),
        ]

    rows = [row(group) for group in loads]
    for threads, groups in by_threads(loads).items():
        rows.append([f"Mean, {threads}", "", *(mean(column, groups) for column in ratios.values()), "", "", "", ""])
    header = ["", "Time, s", *(f"{name} ratio" for name in ratios), "RSS, MB", *worst]
    report.table("Tenure over the baseline (whose own figures are in brackets), at default options", header, rows)
    report.text("Means are geometric. Pauses, cycles and stalls are those of the worst run.")
