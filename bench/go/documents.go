package main

const documentDepth = 3

// The documents of workloads/documents.c. A value is a number, []byte, []any or *member, much as
// encoding/json would make it.
type number uint32

type member struct {
	next  *member
	name  *[12]byte
	value any
}

type builder struct {
	*task
	names [64]*[12]byte
}

func (b *builder) below(bound int) int {
	return int(uint32(b.nextRandom()) % uint32(bound))
}

func (b *builder) object(length, depth int) (members *member) {
	for ; length > 0; length-- {
		members = &member{next: members, name: b.names[b.below(len(b.names))]}
		members.value = b.value(depth)
	}
	return members
}

func (b *builder) value(depth int) any {
	var choice int
	if depth > 0 {
		choice = b.below(8)
	} else {
		choice = b.below(6)
	}
	switch {
	case choice < 3:
		return number(b.below(100_000))
	case choice < 6:
		text := make([]byte, 8+b.below(64))
		fill(text, b.below(251))
		return text
	case choice == 6:
		items := make([]any, 1+b.below(8))
		for i := range items {
			items[i] = b.value(depth - 1)
		}
		return items
	}
	return b.object(1+b.below(8), depth-1)
}

func (b *builder) document() *member {
	return b.object(4+b.below(12), documentDepth)
}

func (b *builder) edit(field *member) {
	length := 0
	for m := field; m != nil; m = m.next {
		length++
	}
	for skipped := b.below(length); skipped > 0; skipped-- {
		field = field.next
	}
	field.value = b.value(documentDepth)
}

func digest(value any) (sum uint64) {
	switch value := value.(type) {
	case number:
		return uint64(value)
	case []byte:
		return uint64(len(value)) + uint64(value[len(value)-1])
	case []any:
		for _, item := range value {
			sum += 1 + digest(item)
		}
	case *member:
		for ; value != nil; value = value.next {
			sum += 1 + uint64(value.name[0]) + digest(value.value)
		}
	}
	return sum
}

func documents(t *task) (sum uint64) {
	b := builder{task: t}
	for i := range b.names {
		b.names[i] = new([12]byte)
		fill(b.names[i][:], i)
	}
	store := make([]*member, scaled(30_000, t.live))
	for i := range store {
		store[i] = b.document()
	}
	t.startTiming()

	for i, requests := 0, scaled(300_000, t.scale); i < requests; i++ {
		key := t.nextSkewed(len(store))
		sum += digest(store[key])
		switch i % 4 {
		case 0:
			b.edit(store[key])
		case 1:
			sum += digest(b.document())
		default:
			store[key] = b.document()
		}
	}
	return sum
}
