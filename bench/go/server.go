package main

import "time"

type entry struct{ bytes []byte }

func newEntry(size, value int) *entry {
	bytes := make([]byte, size)
	fill(bytes, value)
	return &entry{bytes}
}

// The cache server of workloads/serve.c.
type server struct {
	*task
	table, replies     []*entry
	request, replySlot int
	sum                uint64
}

// Fills the table, warms up, and starts the clock.
func newServer(t *task) *server {
	s := &server{task: t}
	s.table = make([]*entry, scaled(1_000_000, t.live))
	s.replies = make([]*entry, scaled(50_000, t.live))
	for key := range s.table {
		s.table[key] = newEntry(32+key%256, key)
	}
	s.handleRequests(scaled(2_000_000, t.scale))
	t.startTiming()
	return s
}

func (s *server) handleRequests(count int) {
	for ; count > 0; count-- {
		key := s.nextSkewed(len(s.table))
		list := listFrom(key, 24)
		bytes := s.table[key].bytes
		s.sum += uint64(bytes[len(bytes)-1]) + listSum(list)

		if s.request%8 == 0 {
			s.table[key] = newEntry(32+int(s.nextRandom()%256), s.request)
		}
		s.replies[s.replySlot] = newEntry(64, s.request)
		s.replySlot = ringNext(s.replySlot, len(s.replies))
		s.request++
	}
}

func serve(t *task) uint64 {
	s := newServer(t)
	s.handleRequests(scaled(4_000_000, t.scale))
	return s.sum
}

// `wait` may return early.
func serveOnTime(t *task, interval time.Duration, wait func(time.Duration)) uint64 {
	s := newServer(t)
	start := time.Now()
	var now, due time.Duration
	for left := scaled(2_000_000, t.scale); left > 0; left, due = left-1, due+interval {
		for ; now < due; now = time.Since(start) {
			wait(due - now)
		}
		s.handleRequests(1)
		now = time.Since(start)
		t.latencies.record(uint64(now - due))
	}
	return s.sum
}

func latency(t *task) uint64 {
	return serveOnTime(t, 2500*time.Nanosecond, func(time.Duration) {})
}

func pool(t *task) uint64 {
	t.scale /= 2
	t.live /= 4
	return serveOnTime(t, 5*time.Microsecond, nanosleep)
}
