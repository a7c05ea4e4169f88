/** The hash table of workloads/tables.c. */
final class Table {
    private static final class Row {
        long key;
        long total;
    }

    private Row[] slots;
    private int count;

    static long run(Task task) {
        int rows = task.liveCount(600_000);
        long keys = 4L * rows;
        Table[] tables = new Table[4];
        for (int i = 0; i < tables.length; i++) {
            tables[i] = new Table();
            tables[i].reset(0);
            while (tables[i].count < rows) {
                tables[i].add(task.nextRandom() % keys, 1);
            }
        }
        task.startTiming();

        long sum = 0;
        for (int i = 0, round = 0, updates = task.work(5_000_000); i < updates; i++) {
            if (tables[round % 4].count >= rows) {
                round++;
                sum += tables[round % 4].rebuild(round);
            }
            long key = task.nextRandom() % keys;
            tables[round % 4].add(key, i % 251);
            Row earlier = tables[(round + 3) % 4].find(key);
            sum += earlier == null ? 0 : earlier.total;
        }
        return sum;
    }

    /** Empties the table, with room for {@code expected} rows, and returns the slots that it had. */
    private Row[] reset(int expected) {
        int capacity = 8;
        while (expected * 4L > capacity * 3L) {
            capacity *= 2;
        }
        Row[] before = slots;
        slots = new Row[capacity];
        count = 0;
        return before;
    }

    private Row find(long key) {
        for (int i = (int) Workloads.mixed(key); ; i++) {
            Row row = slots[i & (slots.length - 1)];
            if (row == null || row.key == key) {
                return row;
            }
        }
    }

    private void place(Row row) {
        int i = (int) Workloads.mixed(row.key) & (slots.length - 1);
        while (slots[i] != null) {
            i = (i + 1) & (slots.length - 1);
        }
        slots[i] = row;
        count++;
    }

    private void insert(Row added) {
        if ((count + 1) * 4L > slots.length * 3L) {
            for (Row row : reset(count + 1)) {
                if (row != null) {
                    place(row);
                }
            }
        }
        place(added);
    }

    private void add(long key, long amount) {
        Row row = find(key);
        if (row == null) {
            row = new Row();
            row.key = key;
            insert(row);
        }
        row.total += amount;
    }

    private long rebuild(long round) {
        long expired = 0;
        for (Row row : reset(count / 4)) {
            if (row != null && Workloads.mixed(row.key + (round << 32)) % 4 == 0) {
                insert(row);
            } else if (row != null) {
                expired += row.total;
            }
        }
        return expired;
    }
}
