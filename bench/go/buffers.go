package main

// The buffers of workloads/buffers.c. Budgets count bytes as that does.
type bufferPool struct {
	*task
	kept         [][]byte
	held, budget int
	sum          uint64
}

func arrayBytes(size int) int {
	return 8 + (size+7)/8*8
}

func bufferCost(size int) int {
	return 24 + arrayBytes(size)
}

func (p *bufferPool) evict() {
	chosen, last := p.nextRandom()%uint64(len(p.kept)), len(p.kept)-1
	leaving := p.kept[chosen]
	p.kept[chosen] = p.kept[last]
	p.kept[last] = nil
	p.kept = p.kept[:last]
	p.sum += uint64(leaving[len(leaving)-1])
	p.held -= bufferCost(len(leaving))
}

func (p *bufferPool) buffer(size int, start []byte, value int) []byte {
	for p.held += bufferCost(size); p.held > p.budget && len(p.kept) > 0; {
		p.evict()
	}
	bytes := make([]byte, size)
	copy(bytes, start)
	if start != nil {
		p.held -= bufferCost(len(start))
	}
	fill(bytes[len(start):], value)
	return bytes
}

func (p *bufferPool) grown(size, value int) (bytes []byte) {
	for reached := 512; reached < size; reached, value = reached*2, value+1 {
		bytes = p.buffer(reached, bytes, value)
	}
	return p.buffer(size, bytes, value)
}

func (p *bufferPool) randomSize() int {
	least := 32 << p.nextSkewed(18)
	for least > 32 && least*16 > p.budget {
		least /= 2
	}
	return least + int(p.nextRandom())%least
}

func buffers(t *task) uint64 {
	p := bufferPool{task: t, budget: scaled(128<<20, t.live)}
	p.kept = make([][]byte, 0, p.budget/4096+1)
	t.startTiming()

	for i, done, work := 0, 0, scaled(6000<<20, t.scale); done < work; i++ {
		var bytes []byte
		if size := p.randomSize(); i%3 == 0 {
			bytes = p.grown(size, i)
		} else {
			bytes = p.buffer(size, nil, i)
		}
		for at := 0; at < len(bytes); at += 256 {
			p.sum += uint64(bytes[at])
		}
		done += len(bytes)
		if i%2 == 0 {
			p.held -= bufferCost(len(bytes))
			continue
		}
		if len(p.kept) == cap(p.kept) {
			p.evict()
		}
		p.kept = append(p.kept, bytes)
	}
	return p.sum
}
