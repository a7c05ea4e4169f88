/** The lists of workloads/records.h. */
final class Cell {
    Cell next;
    long value;

    Cell(Cell next, long value) {
        this.next = next;
        this.value = value;
    }

    /** The numbers from {@code first} on. */
    static Cell listFrom(long first, int length) {
        Cell list = null;
        for (int n = 0; n < length; n++) {
            list = new Cell(list, first + n);
        }
        return list;
    }

    static long sum(Cell list) {
        long sum = 0;
        for (; list != null; list = list.next) {
            sum += list.value;
        }
        return sum;
    }
}
