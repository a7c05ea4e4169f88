package main

// The messages of workloads/relay.c, whose queues are channels here.
type message struct {
	text   []byte
	fields *cell
}

type batch [128]*message

func newBatch(t *task) *batch {
	messages := new(batch)
	for i := range messages {
		id := t.nextRandom()
		m := &message{text: make([]byte, 32+id%256)}
		fill(m.text, int(id))
		for n := 0; n < 4; n++ {
			m.fields = &cell{m.fields, id >> (8 * n) & 0xff}
		}
		messages[i] = m
	}
	return messages
}

func (m *message) read() uint64 {
	if m == nil {
		return 0
	}
	return uint64(m.text[len(m.text)-1]) + listSum(m.fields)
}

func relay(t *task) (sum uint64) {
	inFlight := scaled(32, t.live)
	inboxes := share(t, func() []chan *batch {
		all := make([]chan *batch, t.threads)
		for i := range all {
			all[i] = make(chan *batch, 2*inFlight+1)
		}
		return all
	})
	history := make([]*message, scaled(200_000, t.live))
	t.startTiming()

	for step, oldest, batches := 0, 0, scaled(50_000, t.scale); step < batches+inFlight; step++ {
		if step < batches {
			inboxes[ringNext(t.index, t.threads)] <- newBatch(t)
		}
		if step < inFlight {
			continue
		}
		for i, m := range <-inboxes[t.index] {
			sum += uint64(len(m.text))
			if i%4 != 0 {
				sum += m.read()
				continue
			}
			sum += history[oldest].read()
			history[oldest] = m
			oldest = ringNext(oldest, len(history))
		}
	}
	t.waitForAll()
	return sum
}
