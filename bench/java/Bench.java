import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.FutureTask;
import java.util.function.ToLongFunction;

/** Runs a workload on several threads, and prints the same line of JSON as tenure-bench. */
public final class Bench {
    private static final String USAGE = """
        Usage: java Bench WORKLOAD THREADS SCALE LIVE
        The JVM's side of bench/peers, which compiles it and chooses the collector. The workloads are trees, window,
        serve, phases, persistent, lru, deep, latency, pool, documents, tables, trie, buffers, relay and fifo.
        Example: java -Xms300m -Xmx300m -XX:+UseG1GC Bench trees 1 1 1""";

    private static final long STACK_BYTES = 16 << 20; // for deep

    private record Moment(long wallNs, long cpuNs) {
        static Moment now() {
            long cpuNs = ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
            return new Moment(System.nanoTime(), cpuNs);
        }
    }

    private static Moment start;

    public static void main(String[] args) throws Exception {
        if (args.length == 1 && args[0].equals("--help")) {
            System.out.println(USAGE);
        } else if (args.length == 4 && Workloads.BY_NAME.containsKey(args[0])) {
            run(args[0], Integer.parseInt(args[1]), Double.parseDouble(args[2]), Double.parseDouble(args[3]));
        } else {
            System.err.println(USAGE);
            System.exit(2);
        }
    }

    private static void run(String name, int threads, double scale, double live) throws Exception {
        ToLongFunction<Task> workload = Workloads.BY_NAME.get(name);
        Moment.now(); // loads its classes outside the timed part
        CyclicBarrier setUp = new CyclicBarrier(threads, () -> start = Moment.now());
        CyclicBarrier all = new CyclicBarrier(threads);
        List<Task> tasks = new ArrayList<>();
        List<FutureTask<Long>> sums = new ArrayList<>();
        for (int i = 0; i < threads; i++) {
            Task task = new Task(i, scale, live, setUp, all);
            FutureTask<Long> sum = new FutureTask<>(() -> {
                try {
                    return workload.applyAsLong(task);
                } catch (OutOfMemoryError error) { // the others may be waiting at the barrier
                    System.err.println("out of memory");
                    Runtime.getRuntime().halt(1);
                    throw error;
                }
            });
            tasks.add(task);
            sums.add(sum);
            new Thread(null, sum, name, (long) (STACK_BYTES * Math.max(1, live))).start();
        }
        long checksum = 0;
        for (FutureTask<Long> sum : sums) {
            checksum += sum.get();
        }
        Moment end = Moment.now();

        Latencies latencies = new Latencies();
        tasks.forEach(task -> latencies.add(task.latencies));
        System.out.printf(Locale.ROOT,
            "{\"version\":1,\"workload\":\"%s\",\"manager\":\"Java\",\"threads\":%d,\"checksum\":%d,"
                + "\"peak_rss_bytes\":%d%s,\"timed\":{\"seconds\":%.6f,\"cpu_seconds\":%.6f}}%n",
            name, threads, checksum, peakResidentBytes(), latencies.jsonField(),
            (end.wallNs - start.wallNs) / 1e9, (end.cpuNs - start.cpuNs) / 1e9);
    }

    private static long peakResidentBytes() throws IOException {
        return Files.readAllLines(Path.of("/proc/self/status")).stream()
            .filter(line -> line.startsWith("VmHWM:"))
            .mapToLong(line -> Long.parseLong(line.replaceAll("\\D", "")) * 1024)
            .sum();
    }
}
