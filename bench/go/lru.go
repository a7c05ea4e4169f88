package main

const valueSize = 96

type lruEntry struct {
	next, newer, older *lruEntry
	value              *[valueSize]byte
	key                uint64
}

// The LRU cache of workloads/lru.c.
type cache struct {
	table []*lruEntry
	ends  *lruEntry
}

func (c *cache) bucketOf(key uint64) **lruEntry {
	return &c.table[(key*0x9e3779b97f4a7c15>>32)%uint64(len(c.table))]
}

func (c *cache) linkNewest(used *lruEntry) {
	newest := c.ends.older
	used.older, used.newer = newest, c.ends
	newest.newer, c.ends.older = used, used
}

func (leaving *lruEntry) unlink() {
	leaving.older.newer, leaving.newer.older = leaving.newer, leaving.older
}

func (c *cache) insert(key uint64, value int) *lruEntry {
	chain := c.bucketOf(key)
	added := &lruEntry{next: *chain, value: new([valueSize]byte), key: key}
	fill(added.value[:], value)
	*chain = added
	c.linkNewest(added)
	return added
}

func (c *cache) evictOldest() {
	oldest := c.ends.newer
	oldest.unlink()
	link := c.bucketOf(oldest.key)
	for *link != oldest {
		link = &(*link).next
	}
	*link = oldest.next
	oldest.newer, oldest.next = nil, nil
}

func (c *cache) use(key uint64, value int) *lruEntry {
	for known := *c.bucketOf(key); known != nil; known = known.next {
		if known.key == key {
			known.unlink()
			c.linkNewest(known)
			return known
		}
	}
	c.evictOldest()
	return c.insert(key, value)
}

func lru(t *task) (sum uint64) {
	c := cache{make([]*lruEntry, scaled(500_000, t.live)), &lruEntry{}}
	c.ends.older, c.ends.newer = c.ends, c.ends
	for key := range c.table {
		c.insert(uint64(key), key)
	}
	t.startTiming()

	for i, requests := 0, scaled(3_000_000, t.scale); i < requests; i++ {
		key := t.nextSkewed(2 * len(c.table))
		sum += listSum(listFrom(key, 8))
		sum += uint64(c.use(key, i).value[valueSize-1])
	}
	return sum
}
