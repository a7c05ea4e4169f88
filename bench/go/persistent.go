package main

// The persistent tree of workloads/persistent.c.
type sumNode struct {
	child [2]*sumNode
	sum   uint64
}

func allOnes(depth int) *sumNode {
	if depth == 0 {
		return &sumNode{sum: 1}
	}
	children := [2]*sumNode{allOnes(depth - 1), allOnes(depth - 1)}
	return &sumNode{children, children[0].sum + children[1].sum}
}

func (root *sumNode) added(depth int, index, amount uint64) *sumNode {
	if depth == 0 {
		return &sumNode{sum: root.sum + amount}
	}
	children := root.child
	side := index >> (depth - 1) & 1
	children[side] = children[side].added(depth-1, index, amount)
	return &sumNode{children, root.sum + amount}
}

func (root *sumNode) leafValue(depth int, index uint64) uint64 {
	for ; depth > 0; depth-- {
		root = root.child[index>>(depth-1)&1]
	}
	return root.sum
}

func persistent(t *task) (sum uint64) {
	depth := t.liveDepth(20)
	root := allOnes(depth)
	t.startTiming()

	for i, updates := 0, scaled(1_000_000, t.scale); i < updates; i++ {
		index := t.nextRandom()
		root = root.added(depth, index, uint64(i%251))
		sum += root.leafValue(depth, index)
	}
	return sum + root.sum
}
