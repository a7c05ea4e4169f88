import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;

/** The ring of threads of workloads/relay.c. */
final class Relay {
    private static final int BATCH = 128;

    private record Message(byte[] text, Cell fields) {}

    private final List<BlockingQueue<Message[]>> inboxes = new ArrayList<>();

    private Relay(int threads, int capacity) {
        for (int i = 0; i < threads; i++) {
            inboxes.add(new ArrayBlockingQueue<>(capacity));
        }
    }

    static long run(Task task) {
        int inFlight = task.liveCount(32);
        Relay relay = task.share(Relay.class, () -> new Relay(task.threads(), 2 * inFlight + 1));
        Message[] history = new Message[task.liveCount(200_000)];
        task.startTiming();

        try {
            long sum = relay.exchange(task, inFlight, history);
            task.waitForAll();
            return sum;
        } catch (InterruptedException cause) {
            throw new IllegalStateException(cause);
        }
    }

    private long exchange(Task task, int inFlight, Message[] history) throws InterruptedException {
        long sum = 0;
        for (int step = 0, oldest = 0, batches = task.work(50_000); step < batches + inFlight; step++) {
            if (step < batches) {
                inboxes.get(Workloads.ringNext(task.index, task.threads())).put(batch(task));
            }
            if (step < inFlight) {
                continue;
            }
            Message[] batch = inboxes.get(task.index).take();
            for (int i = 0; i < BATCH; i++) {
                sum += batch[i].text.length;
                if (i % 4 != 0) {
                    sum += read(batch[i]);
                    continue;
                }
                sum += read(history[oldest]);
                history[oldest] = batch[i];
                oldest = Workloads.ringNext(oldest, history.length);
            }
        }
        return sum;
    }

    private static Message[] batch(Task task) {
        Message[] messages = new Message[BATCH];
        for (int i = 0; i < BATCH; i++) {
            long id = task.nextRandom();
            byte[] text = Workloads.filled(32 + (int) (id % 256), id);
            Cell fields = null;
            for (int n = 0; n < 4; n++) {
                fields = new Cell(fields, id >> 8 * n & 0xff);
            }
            messages[i] = new Message(text, fields);
        }
        return messages;
    }

    private static long read(Message message) {
        return message == null ? 0 : Workloads.lastByte(message.text) + Cell.sum(message.fields);
    }
}
