import java.util.concurrent.BrokenBarrierException;
import java.util.concurrent.CyclicBarrier;

/** One thread's share of a run, as in workloads/workload.h. */
final class Task {
    final long seed;
    final double scale;
    final double live;
    final Latencies latencies = new Latencies();
    private final CyclicBarrier setUp;

    Task(long seed, double scale, double live, CyclicBarrier setUp) {
        this.seed = seed;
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

    void startTiming() {
        try {
            setUp.await();
        } catch (InterruptedException | BrokenBarrierException cause) {
            throw new IllegalStateException(cause);
        }
    }
}
