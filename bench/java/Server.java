import java.util.Arrays;

/** The cache server of workloads/serve.c. */
final class Server {
    private static final int CELLS = 24;

    private record Entry(byte[] bytes, int size) {
        static Entry of(int size, long fill) {
            byte[] bytes = new byte[size];
            Arrays.fill(bytes, (byte) (fill % 251));
            return new Entry(bytes, size);
        }
    }

    private record Cell(Cell next, long value) {}

    private final Entry[] table;
    private final Entry[] replies;
    private long request;
    private int replySlot;
    private long random;
    private long sum;

    /** Fills the table, warms up, and starts the clock. */
    Server(Task task) {
        table = new Entry[task.liveCount(1_000_000)];
        replies = new Entry[task.liveCount(50_000)];
        random = task.seed;
        for (int key = 0; key < table.length; key++) {
            table[key] = Entry.of(32 + key % 256, key);
        }
        handleRequests(task.work(2_000_000));
        task.startTiming();
    }

    long sum() {
        return sum;
    }

    private long nextRandom() {
        random = random * 6364136223846793005L + 1442695040888963407L;
        return random >>> 33;
    }

    void handleRequests(int count) {
        for (int i = 0; i < count; i++) {
            handleRequest();
        }
    }

    void handleRequest() {
        long i = request++;
        int key = (int) ((nextRandom() % table.length) * (nextRandom() % table.length) / table.length);
        Cell list = null;
        for (int n = 0; n < CELLS; n++) {
            list = new Cell(list, key + n);
        }

        Entry entry = table[key];
        long total = Byte.toUnsignedInt(entry.bytes[entry.size - 1]);
        for (; list != null; list = list.next) {
            total += list.value;
        }
        sum += total;

        if (i % 8 == 0) {
            table[key] = Entry.of(32 + (int) (nextRandom() % 256), i);
        }
        replies[replySlot] = Entry.of(64, i);
        replySlot = Workloads.ringNext(replySlot, replies.length);
    }
}
