package main

import (
	"errors"
	"sync/atomic"
	"unsafe"
)

const (
	trieBits  = 5
	trieWidth = 1 << trieBits
)

// The trie of workloads/trie.c. A slot is a *trieNode or, at the lowest level, an *account. An interface would
// make each node twice as large as in the other languages.
type trieNode [trieWidth]unsafe.Pointer

type account struct{ number, balance, deposits uint64 }

type ledger struct {
	levels    int
	root      atomic.Pointer[trieNode]
	deposited atomic.Uint64
}

func digit(number uint64, level int) uint64 {
	return number >> (trieBits * (level - 1)) % trieWidth
}

func opened(level int, first, end uint64) unsafe.Pointer {
	if level == 0 {
		return unsafe.Pointer(&account{number: first})
	}
	slots, span := new(trieNode), uint64(1)<<(trieBits*(level-1))
	for i := uint64(0); i < trieWidth && first+i*span < end; i++ {
		slots[i] = opened(level-1, first+i*span, end)
	}
	return unsafe.Pointer(slots)
}

func (l *ledger) lookUp(number uint64) *account {
	at := unsafe.Pointer(l.root.Load())
	for level := l.levels; level > 0; level-- {
		at = (*trieNode)(at)[digit(number, level)]
	}
	return (*account)(at)
}

func withDeposit(original unsafe.Pointer, level int, number, amount uint64) unsafe.Pointer {
	if level == 0 {
		before := (*account)(original)
		return unsafe.Pointer(&account{before.number, before.balance + amount, before.deposits + 1})
	}
	slots, i := *(*trieNode)(original), digit(number, level)
	slots[i] = withDeposit(slots[i], level-1, number, amount)
	return unsafe.Pointer(&slots)
}

func (l *ledger) deposit(number, amount uint64) {
	for {
		latest := l.root.Load()
		if l.root.CompareAndSwap(latest, (*trieNode)(withDeposit(unsafe.Pointer(latest), l.levels, number, amount))) {
			return
		}
	}
}

func (l *ledger) audit(accounts int) (sum uint64) {
	var balances uint64
	for number := 0; number < accounts; number++ {
		each := l.lookUp(uint64(number))
		balances += each.balance
		sum += each.balance*(each.number%251) + each.deposits
	}
	if balances != l.deposited.Load() {
		check(errors.New("the trie's balances differ from what was deposited"))
	}
	return sum
}

func trie(t *task) (sum uint64) {
	accounts := scaled(1_500_000, t.live) * t.threads
	l := share(t, func() *ledger {
		l := &ledger{levels: 1}
		for (accounts-1)>>(trieBits*l.levels) != 0 {
			l.levels++
		}
		l.root.Store((*trieNode)(opened(l.levels, 0, uint64(accounts))))
		return l
	})
	t.startTiming()

	var deposited uint64
	for i, updates := 0, scaled(1_000_000, t.scale); i < updates; i++ {
		for n := 0; n < 2; n++ {
			sum += l.lookUp(t.nextSkewed(accounts)).number
		}
		l.deposit(t.nextSkewed(accounts), uint64(i%251))
		deposited += uint64(i % 251)
	}
	l.deposited.Add(deposited)
	t.waitForAll()
	if t.isFirst {
		sum += l.audit(accounts)
	}
	return sum
}
