import java.util.concurrent.BrokenBarrierException;
import java.util.concurrent.CyclicBarrier;

/** One thread's share of a run, as in workloads/workload.h. */
final class Task {
    double scale;
    double live;
    final Latencies latencies = new Latencies();
    private final CyclicBarrier setUp;
    private long random;

    Task(long seed, double scale, double live, CyclicBarrier setUp) {
        this.random = seed;
        this.scale = scale;
        this.live = live;
        this.setUp = setUp;
    }

    int work(int count) {
        return Math.toIntExact(Math.max(1, Math.round(count * scale)));
    }

    int liveCount(int count) {
        return Math.toIntExact(Math.max(1, Math.round(count * live)));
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
        try {
            setUp.await();
        } catch (InterruptedException | BrokenBarrierException cause) {
            throw new IllegalStateException(cause);
        }
    }
}
