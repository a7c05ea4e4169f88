import java.util.Arrays;

/** The LRU cache of workloads/lru.c. */
final class LruCache {
    private static final int VALUE_SIZE = 96;

    private static final class Entry {
        Entry next;
        Entry newer;
        Entry older;
        byte[] value;
        long key;
    }

    private final Entry[] table;
    private final Entry ends = new Entry();

    LruCache(int capacity) {
        table = new Entry[capacity];
        ends.older = ends;
        ends.newer = ends;
        for (int key = 0; key < capacity; key++) {
            insert(key, key);
        }
    }

    /** Returns the last byte of the key's value. */
    int use(long key, long fill) {
        Entry entry = table[bucketOf(key)];
        while (entry != null && entry.key != key) {
            entry = entry.next;
        }
        if (entry != null) {
            unlink(entry);
            linkNewest(entry);
        } else {
            evictOldest();
            entry = insert(key, fill);
        }
        return Byte.toUnsignedInt(entry.value[VALUE_SIZE - 1]);
    }

    private int bucketOf(long key) {
        return (int) ((key * 0x9e3779b97f4a7c15L >>> 32) % table.length);
    }

    private void linkNewest(Entry used) {
        Entry newest = ends.older;
        used.older = newest;
        used.newer = ends;
        newest.newer = used;
        ends.older = used;
    }

    private static void unlink(Entry leaving) {
        leaving.older.newer = leaving.newer;
        leaving.newer.older = leaving.older;
    }

    private Entry insert(long key, long fill) {
        byte[] value = new byte[VALUE_SIZE];
        Arrays.fill(value, (byte) (fill % 251));
        Entry added = new Entry();
        added.key = key;
        added.value = value;
        int bucket = bucketOf(key);
        added.next = table[bucket];
        table[bucket] = added;
        linkNewest(added);
        return added;
    }

    private void evictOldest() {
        Entry oldest = ends.newer;
        unlink(oldest);
        int bucket = bucketOf(oldest.key);
        Entry before = null;
        for (Entry other = table[bucket]; other != oldest; other = other.next) {
            before = other;
        }
        if (before != null) {
            before.next = oldest.next;
        } else {
            table[bucket] = oldest.next;
        }
        oldest.newer = null;
        oldest.next = null;
    }
}
