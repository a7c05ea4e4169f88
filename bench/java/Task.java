import java.util.concurrent.BrokenBarrierException;
import java.util.concurrent.CyclicBarrier;
import java.util.function.Supplier;

/** One thread's share of a run, as in workloads/workload.h. */
final class Task {
    private static Object shared; // the first thread writes it once, and the barrier publishes it

    final int index;
    double scale;
    double live;
    final Latencies latencies = new Latencies();
    private final CyclicBarrier setUp;
    private final CyclicBarrier all;
    private long random;

    Task(int index, double scale, double live, CyclicBarrier setUp, CyclicBarrier all) {
        this.index = index;
        this.random = index + 1;
        this.scale = scale;
        this.live = live;
        this.setUp = setUp;
        this.all = all;
    }

    static long scaled(long count, double factor) {
        return Math.max(1, Math.round(count * factor));
    }

    int threads() {
        return all.getParties();
    }

    int work(int count) {
        return Math.toIntExact(scaled(count, scale));
    }

    int liveCount(int count) {
        return Math.toIntExact(scaled(count, live));
    }

    int liveDepth(int depth) {
        return (int) Math.max(0, Math.round(depth + Math.log(live) / Math.log(2)));
    }

    long nextRandom() {
        random = random * 6364136223846793005L + 1442695040888963407L;
        return random >>> 33;
    }

    int nextSkewed(int bound) {
        return (int) ((nextRandom() % bound) * (nextRandom() % bound) / bound);
    }

    void startTiming() {
        await(setUp);
    }

    void waitForAll() {
        await(all);
    }

    /** Every thread gets what the first builds. */
    <T> T share(Class<T> type, Supplier<T> build) {
        if (index == 0) {
            shared = build.get();
        }
        waitForAll();
        return type.cast(shared);
    }

    private static void await(CyclicBarrier barrier) {
        try {
            barrier.await();
        } catch (InterruptedException | BrokenBarrierException cause) {
            throw new IllegalStateException(cause);
        }
    }
}
