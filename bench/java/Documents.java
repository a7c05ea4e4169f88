/** The documents of workloads/documents.c. A value is an Integer, a byte[], an Object[] or a first Member. */
final class Documents {
    private static final int DEPTH = 3;
    private static final int NAMES = 64;

    private static final class Member {
        Member next;
        byte[] name;
        Object value;
    }

    private final Task task;
    private final byte[][] names = new byte[NAMES][];

    private Documents(Task task) {
        this.task = task;
        for (int i = 0; i < NAMES; i++) {
            names[i] = Workloads.filled(12, i);
        }
    }

    static long run(Task task) {
        Documents builder = new Documents(task);
        Member[] store = new Member[task.liveCount(30_000)];
        for (int i = 0; i < store.length; i++) {
            store[i] = builder.document();
        }
        task.startTiming();

        long sum = 0;
        for (int i = 0, requests = task.work(300_000); i < requests; i++) {
            int key = task.nextSkewed(store.length);
            sum += digest(store[key]);
            switch (i % 4) {
                case 0 -> builder.edit(store[key]);
                case 1 -> sum += digest(builder.document());
                default -> store[key] = builder.document();
            }
        }
        return sum;
    }

    private int below(int bound) {
        return (int) task.nextRandom() % bound;
    }

    private Member document() {
        return object(4 + below(12), DEPTH);
    }

    private Member object(int length, int depth) {
        Member members = null;
        for (int i = 0; i < length; i++) {
            Member member = new Member();
            member.next = members;
            member.name = names[below(NAMES)];
            member.value = value(depth);
            members = member;
        }
        return members;
    }

    private Object value(int depth) {
        int choice = depth > 0 ? below(8) : below(6);
        if (choice < 3) {
            return below(100_000);
        }
        if (choice < 6) {
            return Workloads.filled(8 + below(64), below(251));
        }
        int length = 1 + below(8);
        if (choice == 7) {
            return object(length, depth - 1);
        }
        Object[] items = new Object[length];
        for (int i = 0; i < length; i++) {
            items[i] = value(depth - 1);
        }
        return items;
    }

    private void edit(Member field) {
        int length = 0;
        for (Member member = field; member != null; member = member.next) {
            length++;
        }
        for (int skipped = below(length); skipped > 0; skipped--) {
            field = field.next;
        }
        field.value = value(DEPTH);
    }

    private static long digest(Object value) {
        if (value instanceof Integer number) {
            return number;
        }
        if (value instanceof byte[] text) {
            return text.length + Workloads.lastByte(text);
        }
        long sum = 0;
        if (value instanceof Member first) {
            for (Member member = first; member != null; member = member.next) {
                sum += 1 + member.name[0] + digest(member.value);
            }
        } else {
            for (Object item : (Object[]) value) {
                sum += 1 + digest(item);
            }
        }
        return sum;
    }
}
