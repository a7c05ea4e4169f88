package main

import (
	"math"
	"math/bits"
)

const (
	precisionBits = 6
	steps         = 1 << precisionBits
)

// A histogram of nanoseconds, with the buckets of harness/latency.c.
type latencies struct {
	count   uint64
	buckets [64 * steps]uint64
}

func (l *latencies) record(ns uint64) {
	shift := 63 - precisionBits - bits.LeadingZeros64(ns|steps)
	l.buckets[shift*steps+int(ns>>shift)]++
	l.count++
}

func (l *latencies) add(other *latencies) {
	l.count += other.count
	for bucket := range l.buckets {
		l.buckets[bucket] += other.buckets[bucket]
	}
}

func (l *latencies) percentile(fraction float64) uint64 {
	rank := uint64(math.Ceil(float64(l.count) * fraction))
	bucket := 0
	for seen := l.buckets[0]; seen < rank; seen += l.buckets[bucket] {
		bucket++
	}
	shift := 0
	if bucket >= steps {
		shift = bucket/steps - 1
	}
	return uint64(bucket-shift*steps+1)<<shift - 1
}

func (l *latencies) percentiles() map[string]uint64 {
	return map[string]uint64{"p50": l.percentile(0.5), "p90": l.percentile(0.9), "p99": l.percentile(0.99),
		"p99.9": l.percentile(0.999), "p99.99": l.percentile(0.9999), "max": l.percentile(1)}
}
