import java.util.Arrays;

/** The buffers of workloads/buffers.c. The budget counts bytes as that does. */
final class Buffers {
    private final Task task;
    private final long budget;
    private final byte[][] kept;
    private int count;
    private long held;
    private long sum;

    private Buffers(Task task) {
        this.task = task;
        budget = Task.scaled(128L << 20, task.live);
        kept = new byte[(int) (budget / 4096 + 1)][];
    }

    static long run(Task task) {
        Buffers pool = new Buffers(task);
        task.startTiming();

        for (long i = 0, done = 0, work = Task.scaled(6000L << 20, task.scale); done < work; i++) {
            done += pool.handle(i);
        }
        return pool.sum;
    }

    /** Returns the buffer's size. */
    private int handle(long request) {
        int size = randomSize();
        byte[] bytes = request % 3 == 0 ? grown(size, request) : buffer(size, null, request);
        for (int at = 0; at < size; at += 256) {
            sum += Byte.toUnsignedInt(bytes[at]);
        }
        if (request % 2 == 0) {
            held -= cost(size);
            return size;
        }
        if (count == kept.length) {
            evict();
        }
        kept[count++] = bytes;
        return size;
    }

    private static long cost(int size) {
        return 24 + Workloads.arrayBytes(size);
    }

    private void evict() {
        int chosen = (int) (task.nextRandom() % count--);
        byte[] leaving = kept[chosen];
        kept[chosen] = kept[count];
        kept[count] = null;
        sum += Workloads.lastByte(leaving);
        held -= cost(leaving.length);
    }

    private byte[] buffer(int size, byte[] start, long fill) {
        held += cost(size);
        while (held > budget && count > 0) {
            evict();
        }
        if (start == null) {
            return Workloads.filled(size, fill);
        }
        byte[] bytes = Arrays.copyOf(start, size);
        held -= cost(start.length);
        Arrays.fill(bytes, start.length, size, (byte) (fill % 251));
        return bytes;
    }

    private byte[] grown(int size, long fill) {
        byte[] bytes = null;
        for (int reached = 512; reached < size; reached *= 2) {
            bytes = buffer(reached, bytes, fill++);
        }
        return buffer(size, bytes, fill);
    }

    private int randomSize() {
        int least = 32 << task.nextSkewed(18);
        while (least > 32 && least * 16L > budget) {
            least /= 2;
        }
        return least + (int) (task.nextRandom() % least);
    }
}
