package main

// The workloads of the same names in workloads/. Each returns its checksum.
var workloads = map[string]func(*task) uint64{
	"trees": trees, "window": window, "serve": serve, "phases": phases, "persistent": persistent,
	"lru": lru, "deep": deep, "latency": latency, "pool": pool, "unequal": unequal,
	"documents": documents, "tables": tables, "trie": trie, "buffers": buffers, "relay": relay, "fifo": fifo,
}

type node struct{ left, right *node }

func tree(depth int) *node {
	if depth == 0 {
		return &node{}
	}
	left := tree(depth - 1)
	right := tree(depth - 1)
	return &node{left, right}
}

func count(root *node) uint64 {
	if root.left == nil {
		return 1
	}
	return 1 + count(root.left) + count(root.right)
}

type cell struct {
	next  *cell
	value uint64
}

func listSum(list *cell) (sum uint64) {
	for ; list != nil; list = list.next {
		sum += list.value
	}
	return sum
}

func listFrom(first, length uint64) (list *cell) {
	for n := uint64(0); n < length; n++ {
		list = &cell{list, first + n}
	}
	return list
}

// Go makes a memset of a loop only to clear, so this copies from a row that is already filled.
func fill(bytes []byte, value int) {
	done := copy(bytes, fills[value%251][:])
	for done < len(bytes) {
		done += copy(bytes[done:], bytes[:min(done, 8192)])
	}
}

var fills = func() (rows [251][64]byte) {
	for value := range rows {
		for i := range rows[value] {
			rows[value][i] = byte(value)
		}
	}
	return rows
}()

func min(a, b int) int {
	if a < b {
		return a
	}
	return b
}

func mixed(key uint64) uint64 {
	key *= 0x9e3779b97f4a7c15
	return (key ^ key>>32) * 0x9e3779b97f4a7c15 >> 32
}

func ringNext(index, size int) int {
	if index+1 == size {
		return 0
	}
	return index + 1
}

func trees(t *task) (sum uint64) {
	keptDepth := t.liveDepth(20)
	t.startTiming()

	kept := tree(keptDepth)
	for depth := 4; depth <= keptDepth; depth += 4 {
		for left := scaled(1<<24>>depth, t.scale); left > 0; left-- {
			sum += count(tree(depth))
		}
	}
	return sum + count(kept)
}

func window(t *task) (sum uint64) {
	const size = 1024
	ring := make([]*[size]byte, scaled(200_000, t.live))
	messages := scaled(3_000_000, t.scale)
	t.startTiming()

	for i, slot := 0, 0; i < messages; i, slot = i+1, ringNext(slot, len(ring)) {
		message := new([size]byte)
		fill(message[:], i)
		if ring[slot] != nil {
			sum += uint64(ring[slot][i%size])
		}
		ring[slot] = message
	}
	return sum
}

func passThrough(ring []*node, steps int) (sum uint64) {
	for i, slot := 0, 0; i < steps+len(ring); i, slot = i+1, ringNext(slot, len(ring)) {
		sum += count(tree(6))
		if ring[slot] != nil {
			sum += count(ring[slot])
		}
		if i < steps {
			ring[slot] = tree(3)
		} else {
			ring[slot] = nil
		}
	}
	return sum
}

func phases(t *task) (sum uint64) {
	keptDepth := t.liveDepth(20)
	steps := scaled(500_000, t.scale)
	kept := tree(keptDepth)
	ring := make([]*node, scaled(100_000, t.live))
	t.startTiming()

	for round := 0; round < 2; round++ {
		sum += passThrough(ring, steps)
		for i := 0; i < steps; i++ {
			if i == 0 || i == steps/2 {
				sum += count(kept)
				kept = tree(keptDepth)
			}
			sum += count(tree(6))
		}
	}
	return sum
}

func mapped(list *cell, depth int, sum *uint64) *cell {
	if list == nil {
		for ; depth > 0; depth-- {
			*sum += count(tree(2))
		}
		return nil
	}
	head := &cell{}
	head.value = list.value + count(tree(1))
	head.next = mapped(list.next, depth+1, sum)
	return head
}

func deep(t *task) (sum uint64) {
	var list *cell
	for left := scaled(20_000, t.live); left > 0; left-- {
		list = &cell{list, uint64(left)}
	}
	t.startTiming()

	for left := scaled(500, t.scale); left > 0; left-- {
		next := mapped(list, 0, &sum)
		sum += listSum(list)
		list = next
	}
	return sum + listSum(list)
}
