package main

type fifoEntry struct {
	next, newer *fifoEntry
	value       []byte
	key         uint64
}

// The FIFO cache of workloads/fifo.c. Its budget counts bytes as that does.
type fifoCache struct {
	table          []*fifoEntry
	oldest, newest *fifoEntry
	held, budget   int
}

func sizeOf(key uint64) int {
	hash := int(mixed(key))
	if hash%4 == 0 {
		return 4096 * (1 + hash/4%17)
	}
	return 64 + hash/4%1024
}

func entryCost(key uint64) int {
	return 40 + arrayBytes(sizeOf(key))
}

func (e *fifoEntry) setValue(value int) {
	e.value = make([]byte, sizeOf(e.key))
	fill(e.value, value)
}

func (c *fifoCache) bucketOf(key uint64) **fifoEntry {
	return &c.table[key%uint64(len(c.table))]
}

func (c *fifoCache) evictOldest() {
	leaving := c.oldest
	link := c.bucketOf(leaving.key)
	for *link != leaving {
		link = &(*link).next
	}
	*link, c.oldest = nil, leaving.newer
	leaving.newer = nil
	c.held -= entryCost(leaving.key)
}

func (c *fifoCache) insert(key uint64, value int) *fifoEntry {
	for c.held += entryCost(key); c.held > c.budget && c.oldest != nil; {
		c.evictOldest()
	}
	chain := c.bucketOf(key)
	added := &fifoEntry{next: *chain, key: key}
	added.setValue(value)
	*chain = added
	if c.oldest != nil {
		c.newest.newer = added
	} else {
		c.oldest = added
	}
	c.newest = added
	return added
}

func fifo(t *task) (sum uint64) {
	c := fifoCache{table: make([]*fifoEntry, scaled(15_000, t.live)), budget: scaled(128<<20, t.live)}
	t.startTiming()

	for i, requests := 0, scaled(1_000_000, t.scale); i < requests; i++ {
		key := t.nextSkewed(4 * len(c.table))
		sum += listSum(listFrom(key, 16))
		found := *c.bucketOf(key)
		for found != nil && found.key != key {
			found = found.next
		}
		if found == nil {
			found = c.insert(key, i)
		} else if i%16 == 0 {
			found.setValue(i)
		}
		sum += uint64(found.value[len(found.value)-1])
	}
	return sum
}
