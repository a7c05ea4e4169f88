// Runs a workload on several goroutines, and prints the same line of JSON as tenure-bench.
package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const usage = `Usage: tenure-bench-go WORKLOAD THREADS SCALE LIVE
Go's side of bench/peers, which builds it and sizes its heap. The workloads are trees, window, serve, phases,
persistent, lru, deep, latency, pool, unequal, documents, tables, trie, buffers, relay and fifo.
Example: GOGC=off GOMEMLIMIT=300MiB tenure-bench-go trees 1 1 1`

// One goroutine's share of a run, as in workloads/workload.h.
type task struct {
	random      uint64
	scale, live float64
	index       int
	isFirst     bool
	latencies   *latencies
	*team
	startTiming func() // ends the set-up; every goroutine calls it once, and all go on together
}

// What the goroutines of a run have in common.
type team struct {
	threads     int
	anyHasEnded atomic.Bool
	made        sync.Once
	shared      any
	working     sync.WaitGroup
}

// Every goroutine gets what one of them builds.
func share[T any](t *task, build func() T) T {
	t.made.Do(func() { t.shared = build() })
	return t.shared.(T)
}

// Every goroutine calls it once, or none does.
func (t *task) waitForAll() {
	t.working.Done()
	t.working.Wait()
}

func scaled(count int, factor float64) int {
	return int(math.Max(1, math.Round(float64(count)*factor)))
}

func (t *task) liveDepth(depth int) int {
	return int(math.Max(0, math.Round(float64(depth)+math.Log2(t.live))))
}

func (t *task) nextRandom() uint64 {
	t.random = t.random*6364136223846793005 + 1442695040888963407
	return t.random >> 33
}

func (t *task) nextSkewed(bound int) uint64 {
	first := t.nextRandom() % uint64(bound)
	return first * (t.nextRandom() % uint64(bound)) / uint64(bound)
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "tenure-bench-go:", err)
		os.Exit(1)
	}
}

func cpuSeconds() float64 {
	var used syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &used))
	return float64(used.Utime.Nano()+used.Stime.Nano()) / 1e9
}

func peakResidentBytes() uint64 {
	var kilobytes uint64
	status, err := os.ReadFile("/proc/self/status")
	check(err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(line, &kilobytes)
	check(err)
	return kilobytes * 1024
}

func run(name string, threads int, scale, live float64) map[string]any {
	var setUp sync.WaitGroup
	setUp.Add(threads)
	started := make(chan struct{})
	startTiming := func() {
		setUp.Done()
		<-started
	}
	common := &team{threads: threads}
	common.working.Add(threads)
	sums := make(chan uint64)
	histograms := make([]latencies, threads)
	for i := range histograms {
		go func(t *task) { sums <- workloads[name](t) }(&task{uint64(i + 1), scale, live, i, i == 0, &histograms[i], common, startTiming})
	}
	setUp.Wait()
	start, startCPU := time.Now(), cpuSeconds()
	close(started)
	var checksum uint64
	for range histograms {
		checksum += <-sums
		common.anyHasEnded.Store(true)
	}
	timed := map[string]float64{"seconds": time.Since(start).Seconds(), "cpu_seconds": cpuSeconds() - startCPU}

	record := map[string]any{"version": 1, "workload": name, "manager": "Go", "threads": threads,
		"checksum": checksum, "peak_rss_bytes": peakResidentBytes(), "timed": timed}
	var all latencies
	for i := range histograms {
		all.add(&histograms[i])
	}
	if all.count > 0 {
		record["latency_ns"] = all.percentiles()
	}
	return record
}

func positive(text string) float64 {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || !(value > 0) {
		fmt.Fprintf(os.Stderr, "tenure-bench-go: '%s' is not a positive number\n", text)
		os.Exit(2)
	}
	return value
}

func main() {
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == "--help":
		fmt.Println(usage)
	case len(args) == 4 && workloads[args[0]] != nil:
		threads := int(math.Ceil(positive(args[1])))
		check(json.NewEncoder(os.Stdout).Encode(run(args[0], threads, positive(args[2]), positive(args[3]))))
	default:
		fmt.Fprintln(os.Stderr, usage)
		os.Exit(2)
	}
}
