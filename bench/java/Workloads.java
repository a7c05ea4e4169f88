import java.util.Arrays;
import java.util.Map;
import java.util.function.ToLongFunction;

/** The workloads of the same names in workloads/. Each returns its checksum. */
final class Workloads {
    static final Map<String, ToLongFunction<Task>> BY_NAME = Map.of(
        "trees", Workloads::trees,
        "window", Workloads::window,
        "serve", Workloads::serve,
        "latency", Workloads::latency,
        "phases", Workloads::phases);

    private static final int MESSAGE_SIZE = 1024;
    private static final long REQUEST_INTERVAL_NS = 2500;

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
        Server server = new Server(task);
        long now = System.nanoTime();
        long due = now;
        for (int left = task.work(2_000_000); left > 0; left--, due += REQUEST_INTERVAL_NS) {
            while (now < due) {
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
}
