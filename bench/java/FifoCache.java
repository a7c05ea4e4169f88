/** The FIFO cache of workloads/fifo.c. Its budget counts bytes as that does. */
final class FifoCache {
    private static final class Entry {
        Entry next;
        Entry newer;
        byte[] value;
        int key;
    }

    private final Entry[] table;
    private final long budget;
    private Entry oldest;
    private Entry newest;
    private long held;

    private FifoCache(Task task) {
        table = new Entry[task.liveCount(15_000)];
        budget = Task.scaled(128L << 20, task.live);
    }

    static long run(Task task) {
        FifoCache cache = new FifoCache(task);
        task.startTiming();

        long sum = 0;
        for (int i = 0, requests = task.work(1_000_000); i < requests; i++) {
            int key = task.nextSkewed(4 * cache.table.length);
            sum += Cell.sum(Cell.listFrom(key, 16));
            sum += Workloads.lastByte(cache.use(key, i).value);
        }
        return sum;
    }

    private static int sizeOf(int key) {
        long hash = Workloads.mixed(key);
        return (int) (hash % 4 == 0 ? 4096 * (1 + hash / 4 % 17) : 64 + hash / 4 % 1024);
    }

    private static long cost(int key) {
        return 40 + Workloads.arrayBytes(sizeOf(key));
    }

    private Entry use(int key, int request) {
        Entry found = table[key % table.length];
        while (found != null && found.key != key) {
            found = found.next;
        }
        if (found == null) {
            return insert(key, request);
        }
        if (request % 16 == 0) {
            found.value = Workloads.filled(sizeOf(key), request);
        }
        return found;
    }

    private void evictOldest() {
        Entry leaving = oldest;
        int bucket = leaving.key % table.length;
        Entry before = null;
        for (Entry other = table[bucket]; other != leaving; other = other.next) {
            before = other;
        }
        if (before != null) {
            before.next = null;
        } else {
            table[bucket] = null;
        }
        oldest = leaving.newer;
        leaving.newer = null;
        held -= cost(leaving.key);
    }

    private Entry insert(int key, int fill) {
        held += cost(key);
        while (held > budget && oldest != null) {
            evictOldest();
        }
        Entry added = new Entry();
        added.key = key;
        added.value = Workloads.filled(sizeOf(key), fill);
        added.next = table[key % table.length];
        table[key % table.length] = added;
        if (oldest != null) {
            newest.newer = added;
        } else {
            oldest = added;
        }
        newest = added;
        return added;
    }
}
