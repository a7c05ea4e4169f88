package main

import (
	"syscall"
	"time"
)

// The workload of workloads/unequal.c: the first goroutine reloads its table, and the others serve requests.
func unequal(t *task) (sum uint64) {
	const depth, nodes, cells = 7, 255, 2730
	table := make([]*node, scaled(4096, t.live))
	for i := range table {
		table[i] = tree(depth)
	}
	t.startTiming()

	if t.isFirst {
		for left, i := scaled(250_000, t.scale), 0; left > 0; left, i = left-1, ringNext(i, len(table)) {
			sum += count(table[i]) ^ nodes
			table[i] = tree(depth)
		}
	} else {
		for due, i := time.Now(), 0; !t.anyHasEnded.Load(); i = ringNext(i, len(table)) {
			due = due.Add(2 * time.Millisecond)
			for time.Now().Before(due) {
				nanosleep(time.Until(due))
			}
			sum += listSum(listFrom(1, cells)) ^ (cells * (cells + 1) / 2)
			sum += count(table[i]) ^ nodes
			t.latencies.record(uint64(time.Since(due)))
		}
	}
	for _, root := range table {
		sum += count(root)
	}
	return sum
}

// time.Sleep can round a short wait up to a millisecond, which would count as the collector's latency.
func nanosleep(length time.Duration) {
	spec := syscall.NsecToTimespec(length.Nanoseconds())
	_ = syscall.Nanosleep(&spec, nil)
}
