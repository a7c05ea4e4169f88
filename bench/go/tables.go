package main

type tableRow struct{ key, total uint64 }

// The hash table of workloads/tables.c.
type table struct {
	slots []*tableRow
	count int
}

func tableFor(count int) table {
	capacity := 8
	for count*4 > capacity*3 {
		capacity *= 2
	}
	return table{slots: make([]*tableRow, capacity)}
}

func (in *table) find(key uint64) *tableRow {
	for i := mixed(key); ; i++ {
		if row := in.slots[i&uint64(len(in.slots)-1)]; row == nil || row.key == key {
			return row
		}
	}
}

func (in *table) place(row *tableRow) {
	mask := uint64(len(in.slots) - 1)
	i := mixed(row.key) & mask
	for in.slots[i] != nil {
		i = (i + 1) & mask
	}
	in.slots[i] = row
	in.count++
}

func (in *table) insert(added *tableRow) {
	if (in.count+1)*4 > len(in.slots)*3 {
		larger := table{slots: make([]*tableRow, 2*len(in.slots))}
		for _, row := range in.slots {
			if row != nil {
				larger.place(row)
			}
		}
		*in = larger
	}
	in.place(added)
}

func (in *table) add(key, amount uint64) {
	if row := in.find(key); row != nil {
		row.total += amount
	} else {
		in.insert(&tableRow{key, amount})
	}
}

func (in *table) rebuild(round uint64) (expired uint64) {
	fresh := tableFor(in.count / 4)
	for _, row := range in.slots {
		if row != nil && mixed(row.key+round<<32)%4 == 0 {
			fresh.insert(row)
		} else if row != nil {
			expired += row.total
		}
	}
	*in = fresh
	return expired
}

func tables(t *task) (sum uint64) {
	rows := scaled(600_000, t.live)
	keys := uint64(4 * rows)
	var all [4]table
	for i := range all {
		for all[i] = tableFor(0); all[i].count < rows; {
			all[i].add(t.nextRandom()%keys, 1)
		}
	}
	t.startTiming()

	var round uint64
	for i, updates := 0, scaled(5_000_000, t.scale); i < updates; i++ {
		if all[round%4].count >= rows {
			round++
			sum += all[round%4].rebuild(round)
		}
		key := t.nextRandom() % keys
		all[round%4].add(key, uint64(i%251))
		if earlier := all[(round+3)%4].find(key); earlier != nil {
			sum += earlier.total
		}
	}
	return sum
}
