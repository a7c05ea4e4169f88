"""Makes logs, and reads the pages that `tenure report` makes of them."""

import json
from html.parser import HTMLParser
from typing import Any

Record = dict[str, Any]
MIB = 1 << 20
MS = 1_000_000


def ages(*mebibytes: float) -> list[int]:
    return [int(size * MIB) for size in mebibytes] + [0] * (16 - len(mebibytes))


def cycle(index: int, **changes: Any) -> Record:
    """A healthy young cycle, 100 ms after the one before. A change to a group keeps its other fields."""
    record: Record = {
        "record": "cycle",
        "time_ns": index * 100 * MS,
        "id": index,
        "kind": "young",
        "cause": "occupancy",
        "duration_ns": 5 * MS,
        "phase_ns": {"mark": 4 * MS},
        "pause_ns": [50_000],
        "cpu_ns": 5 * MS,
        "process_cpu_ns": 100 * MS,
        "census": {"bytes": ages(4, 1, 0.5), "promoted": ages(0, 0, 0.5)},
        "threshold": 2,
        "reason": "mortality",
        "bytes": {"allocated": 40 * MIB, "marked": 5 * MIB, "promoted": MIB // 2},
        "heap": {"used_before": 60 * MIB, "used": 20 * MIB, "old_used": 15 * MIB, "target": 80 * MIB},
    }
    for key, value in changes.items():
        record[key] = record.get(key, {}) | value if isinstance(value, dict) else value
    return record


def cycles(count: int = 20, **changes: Any) -> list[Record]:
    return [cycle(index, **changes) for index in range(1, count + 1)]


def event(record: str, **fields: Any) -> Record:
    return {"record": record, "time_ns": 100 * MS, **fields}


def log(records: list[Record], lost: int = 0, **options: Any) -> str:
    start = event("start", time_ns=0, format="tenure-log", version=1, region_size=256 * 1024)
    start["options"] = {"max_heap": 128 * MIB, "policy": "adaptive", "mortality": 0.1, **options}
    return "".join(json.dumps(record) + "\n" for record in [start, *records, event("end", lost=lost)])


def log_of_sites(records: list[Record], auto: bool = True, **options: Any) -> str:
    """As a library that has policy=sites writes it."""
    options = {"policy": "sites", "pretenure": False, **options}
    text = log(records, **options)
    return text.replace("{", f'{{"pretenure_auto": {json.dumps(auto)}, ', 1)


def survival(site: str, at_ms: int = 100, **changes: Any) -> Record:
    fields = {"type": "node", "share": 0.25, "alive": [1, 0.6, 0.05], "threshold": 2, "reason": "waiting pays"}
    return event("survival", site=site, time_ns=at_ms * MS, **fields | changes)


class Page(HTMLParser):
    def __init__(self, source: str) -> None:
        super().__init__()
        self.source = source
        self.tags: list[str] = []
        self.attributes: list[tuple[str, str]] = []
        self.text = ""
        self.findings: list[str] = []
        self.rows: list[list[str]] = []
        self.charts: list[list[str]] = []  # the words and numbers in each
        self.inside = ""
        self.feed(source)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.tags.append(tag)
        self.attributes += [(name, value or "") for name, value in attrs]
        if tag in ("h3", "td", "svg"):
            self.inside = tag
        if tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
        elif tag == "svg":
            self.charts.append([])

    def handle_endtag(self, tag: str) -> None:
        if tag == self.inside:
            self.inside = ""

    def handle_data(self, data: str) -> None:
        self.text += data
        if self.inside == "h3":
            self.findings.append(data)
        elif self.inside == "td":
            self.rows[-1][-1] += data
        elif self.inside == "svg" and data.strip():
            self.charts[-1].append(data.strip())

    def row(self, label: str) -> list[str]:
        return next(row[1:] for row in self.rows if row[:1] == [label])
