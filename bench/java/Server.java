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

    private final Task task;
    private final Entry[] table;
    private final Entry[] replies;
    private long request;
    private int replySlot;
    private long sum;

    /** Fills the table, warms up, and starts the clock. */
    Server(Task task) {
        this.task = task;
        table = new Entry[task.liveCount(1_000_000)];
        replies = new Entry[task.liveCount(50_000)];
        for (int key = 0; key < table.length; key++) {
            table[key] = Entry.of(32 + key % 256, key);
        }
        handleRequests(task.work(2_000_000));
        task.startTiming();
    }

    long sum() {
        return sum;
    }

    void handleRequests(int count) {
        for (int i = 0; i < count; i++) {
            handleRequest();
        }
    }

    void handleRequest() {
        long i = request++;
        int key = task.nextSkewed(table.length);
        Cell list = Cell.listFrom(key, CELLS);
        Entry entry = table[key];
        sum += Byte.toUnsignedInt(entry.bytes[entry.size - 1]) + Cell.sum(list);

        if (i % 8 == 0) {
            table[key] = Entry.of(32 + (int) (task.nextRandom() % 256), i);
        }
        replies[replySlot] = Entry.of(64, i);
        replySlot = Workloads.ringNext(replySlot, replies.length);
    }
}
