import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;

/** The trie of workloads/trie.c. A node is an Object[]. */
final class Trie {
    private static final int BITS = 5;
    private static final int WIDTH = 1 << BITS;

    private record Account(long number, long balance, long deposits) {}

    private final int accounts;
    private final int levels;
    private final AtomicReference<Object> root;
    private final AtomicLong deposited = new AtomicLong();

    private Trie(int accounts) {
        int needed = 1;
        while (accounts - 1L >> BITS * needed != 0) {
            needed++;
        }
        this.accounts = accounts;
        levels = needed;
        root = new AtomicReference<>(opened(levels, 0));
    }

    static long run(Task task) {
        int accounts = Math.multiplyExact(task.liveCount(1_500_000), task.threads());
        Trie trie = task.share(Trie.class, () -> new Trie(accounts));
        task.startTiming();

        long sum = 0;
        long deposited = 0;
        for (int i = 0, updates = task.work(1_000_000); i < updates; i++) {
            for (int n = 0; n < 2; n++) {
                sum += trie.lookUp(task.nextSkewed(accounts)).number;
            }
            trie.deposit(task.nextSkewed(accounts), i % 251);
            deposited += i % 251;
        }
        trie.deposited.addAndGet(deposited);
        task.waitForAll();
        return task.index == 0 ? sum + trie.audit() : sum;
    }

    private static int digit(int number, int level) {
        return number >> BITS * (level - 1) & WIDTH - 1;
    }

    private Object opened(int level, long first) {
        if (level == 0) {
            return new Account(first, 0, 0);
        }
        Object[] slots = new Object[WIDTH];
        long span = 1L << BITS * (level - 1);
        for (int i = 0; i < WIDTH && first + i * span < accounts; i++) {
            slots[i] = opened(level - 1, first + i * span);
        }
        return slots;
    }

    private Account lookUp(int number) {
        Object at = root.get();
        for (int level = levels; level > 0; level--) {
            at = ((Object[]) at)[digit(number, level)];
        }
        return (Account) at;
    }

    private static Object withDeposit(Object original, int level, int number, long amount) {
        if (level == 0) {
            Account before = (Account) original;
            return new Account(before.number, before.balance + amount, before.deposits + 1);
        }
        Object[] slots = ((Object[]) original).clone();
        int i = digit(number, level);
        slots[i] = withDeposit(slots[i], level - 1, number, amount);
        return slots;
    }

    private void deposit(int number, long amount) {
        Object latest;
        do {
            latest = root.get();
        } while (!root.compareAndSet(latest, withDeposit(latest, levels, number, amount)));
    }

    private long audit() {
        long balances = 0;
        long sum = 0;
        for (int number = 0; number < accounts; number++) {
            Account each = lookUp(number);
            balances += each.balance;
            sum += each.balance * (each.number % 251) + each.deposits;
        }
        if (balances != deposited.get()) {
            throw new IllegalStateException("the trie's balances differ from what was deposited");
        }
        return sum;
    }
}
