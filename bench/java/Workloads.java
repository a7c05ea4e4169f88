import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.locks.LockSupport;
import java.util.function.LongConsumer;
import java.util.function.ToLongFunction;

/** The workloads of the same names in workloads/. Each returns its checksum. */
final class Workloads {
    static final Map<String, ToLongFunction<Task>> BY_NAME = Map.ofEntries(
        Map.entry("trees", Workloads::trees),
        Map.entry("window", Workloads::window),
        Map.entry("serve", Workloads::serve),
        Map.entry("latency", Workloads::latency),
        Map.entry("phases", Workloads::phases),
        Map.entry("persistent", Workloads::persistent),
        Map.entry("lru", Workloads::lru),
        Map.entry("deep", Workloads::deep),
        Map.entry("pool", Workloads::pool),
        Map.entry("documents", Documents::run),
        Map.entry("tables", Table::run),
        Map.entry("trie", Trie::run),
        Map.entry("buffers", Buffers::run),
        Map.entry("relay", Relay::run),
        Map.entry("fifo", FifoCache::run));

    private static final int MESSAGE_SIZE = 1024;

    private record Node(Node left, Node right) {}

    private static Node tree(int depth) {
        if (depth == 0) {
            return new Node(null, null);
        }
        Node left = tree(depth - 1);
        Node right = tree(depth - 1);
        return new Node(left, right);
    }

    private static long count(Node root) {
        return root.left == null ? 1 : 1 + count(root.left) + count(root.right);
    }

    static int ringNext(int index, int size) {
        return index + 1 == size ? 0 : index + 1;
    }

    static long mixed(long key) {
        key *= 0x9e3779b97f4a7c15L;
        return (key ^ key >>> 32) * 0x9e3779b97f4a7c15L >>> 32;
    }

    /** What an array of bytes takes in Tenure. */
    static long arrayBytes(int size) {
        return 8 + (size + 7) / 8 * 8;
    }

    static byte[] filled(int size, long fill) {
        byte[] bytes = new byte[size];
        Arrays.fill(bytes, (byte) (fill % 251));
        return bytes;
    }

    static int lastByte(byte[] bytes) {
        return Byte.toUnsignedInt(bytes[bytes.length - 1]);
    }

    private static long trees(Task task) {
        int keptDepth = task.liveDepth(20);
        task.startTiming();

        Node kept = tree(keptDepth);
        long sum = 0;
        for (int depth = 4; depth <= keptDepth; depth += 4) {
            for (int left = task.work((1 << 24) >> depth); left > 0; left--) {
                sum += count(tree(depth));
            }
        }
        return sum + count(kept);
    }

    private static long window(Task task) {
        byte[][] ring = new byte[task.liveCount(200_000)][];
        int messages = task.work(3_000_000);
        task.startTiming();

        long sum = 0;
        for (int i = 0, slot = 0; i < messages; i++, slot = ringNext(slot, ring.length)) {
            byte[] message = new byte[MESSAGE_SIZE];
            Arrays.fill(message, (byte) (i % 251));
            if (ring[slot] != null) {
                sum += Byte.toUnsignedInt(ring[slot][i % MESSAGE_SIZE]);
            }
            ring[slot] = message;
        }
        return sum;
    }

    private static long serve(Task task) {
        Server server = new Server(task);
        server.handleRequests(task.work(4_000_000));
        return server.sum();
    }

    private static long latency(Task task) {
        return serveOnTime(task, 2500, ns -> {});
    }

    private static long pool(Task task) {
        task.scale /= 2;
        task.live /= 4;
        return serveOnTime(task, 5000, LockSupport::parkNanos);
    }

    /** {@code wait} may return early. */
    private static long serveOnTime(Task task, long intervalNs, LongConsumer wait) {
        Server server = new Server(task);
        long now = System.nanoTime();
        long due = now;
        for (int left = task.work(2_000_000); left > 0; left--, due += intervalNs) {
            while (now < due) {
                wait.accept(due - now);
                now = System.nanoTime();
            }
            server.handleRequest();
            now = System.nanoTime();
            task.latencies.record(now - due);
        }
        return server.sum();
    }

    private static long passThrough(Node[] ring, int steps) {
        long sum = 0;
        for (int i = 0, slot = 0; i < steps + ring.length; i++, slot = ringNext(slot, ring.length)) {
            sum += count(tree(6));
            if (ring[slot] != null) {
                sum += count(ring[slot]);
            }
            ring[slot] = i < steps ? tree(3) : null;
        }
        return sum;
    }

    private static long phases(Task task) {
        int keptDepth = task.liveDepth(20);
        int steps = task.work(500_000);
        Node kept = tree(keptDepth);
        Node[] ring = new Node[task.liveCount(100_000)];
        task.startTiming();

        long sum = 0;
        for (int round = 0; round < 2; round++) {
            sum += passThrough(ring, steps);
            for (int i = 0; i < steps; i++) {
                if (i == 0 || i == steps / 2) {
                    sum += count(kept);
                    kept = tree(keptDepth);
                }
                sum += count(tree(6));
            }
        }
        return sum;
    }

    private static long persistent(Task task) {
        int depth = task.liveDepth(20);
        int updates = task.work(1_000_000);
        SumNode root = SumNode.allOnes(depth);
        task.startTiming();

        long sum = 0;
        for (int i = 0; i < updates; i++) {
            long index = task.nextRandom();
            root = root.added(depth, index, i % 251);
            sum += root.leafValue(depth, index);
        }
        return sum + root.sum();
    }

    private static long lru(Task task) {
        int capacity = task.liveCount(500_000);
        int requests = task.work(3_000_000);
        LruCache cache = new LruCache(capacity);
        task.startTiming();

        long sum = 0;
        for (int i = 0; i < requests; i++) {
            int key = task.nextSkewed(2 * capacity);
            sum += Cell.sum(Cell.listFrom(key, 8));
            sum += cache.use(key, i);
        }
        return sum;
    }

    private static Cell mapped(Cell list, int depth, long[] sum) {
        if (list == null) {
            for (; depth > 0; depth--) {
                sum[0] += count(tree(2));
            }
            return null;
        }
        Cell head = new Cell(null, 0);
        head.value = list.value + count(tree(1));
        head.next = mapped(list.next, depth + 1, sum);
        return head;
    }

    private static long deep(Task task) {
        Cell list = null;
        for (int left = task.liveCount(20_000); left > 0; left--) {
            list = new Cell(list, left);
        }
        task.startTiming();

        long[] sum = {0};
        for (int left = task.work(500); left > 0; left--) {
            Cell next = mapped(list, 0, sum);
            sum[0] += Cell.sum(list);
            list = next;
        }
        return sum[0] + Cell.sum(list);
    }
}
