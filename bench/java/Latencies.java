/** A histogram of nanoseconds, with the buckets of harness/latency.c. */
final class Latencies {
    private static final int PRECISION_BITS = 6;
    private static final int STEPS = 1 << PRECISION_BITS;

    private final long[] buckets = new long[64 * STEPS];
    private long count;

    void record(long ns) {
        int shift = 63 - PRECISION_BITS - Long.numberOfLeadingZeros(ns | STEPS);
        buckets[shift * STEPS + (int) (ns >> shift)]++;
        count++;
    }

    void add(Latencies other) {
        count += other.count;
        for (int bucket = 0; bucket < buckets.length; bucket++) {
            buckets[bucket] += other.buckets[bucket];
        }
    }

    private long percentile(double fraction) {
        long rank = (long) Math.ceil(count * fraction);
        int bucket = 0;
        for (long seen = buckets[0]; seen < rank; seen += buckets[bucket]) {
            bucket++;
        }
        int shift = Math.max(0, bucket / STEPS - 1);
        return ((long) (bucket - shift * STEPS + 1) << shift) - 1;
    }

    /** With a leading comma; empty if nothing was recorded. */
    String jsonField() {
        if (count == 0) {
            return "";
        }
        return ",\"latency_ns\":{\"p50\":" + percentile(0.5) + ",\"p90\":" + percentile(0.9)
            + ",\"p99\":" + percentile(0.99) + ",\"p99.9\":" + percentile(0.999)
            + ",\"p99.99\":" + percentile(0.9999) + ",\"max\":" + percentile(1) + "}";
    }
}
