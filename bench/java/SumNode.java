/** The persistent tree of workloads/persistent.c. */
record SumNode(SumNode left, SumNode right, long sum) {
    static SumNode allOnes(int depth) {
        if (depth == 0) {
            return new SumNode(null, null, 1);
        }
        SumNode left = allOnes(depth - 1);
        SumNode right = allOnes(depth - 1);
        return new SumNode(left, right, left.sum + right.sum);
    }

    private static boolean goesRight(int depth, long index) {
        return (index >> (depth - 1) & 1) != 0;
    }

    SumNode added(int depth, long index, long amount) {
        if (depth == 0) {
            return new SumNode(null, null, sum + amount);
        }
        boolean toRight = goesRight(depth, index);
        SumNode copy = (toRight ? right : left).added(depth - 1, index, amount);
        return new SumNode(toRight ? left : copy, toRight ? copy : right, sum + amount);
    }

    long leafValue(int depth, long index) {
        SumNode node = this;
        for (; depth > 0; depth--) {
            node = goesRight(depth, index) ? node.right : node.left;
        }
        return node.sum;
    }
}
