/* The rule that both plugins apply: a pointer that may be the heap's, and is used after a call, exists across
 * that call. docs/compilers.md has the argument for why no later pass can undo it. The idea is KEEP_LIVE,
 * from Boehm's "Simple Garbage-Collector-Safety".
 *
 * A mark is an empty volatile `asm` that follows a call and takes a pointer. It names the pointer's base,
 * which is what is left once all address arithmetic is taken away. Naming `a + i` would not do, since the
 * compiler could keep `a - first` across the call, and work `a + i` out again for the mark.
 *
 * The rule is first applied as a function enters SSA form. It is applied again after inlining, with the old
 * marks counted as uses and then deleted. That drops the marks whose call has gone, and takes in pointers
 * that were in memory until then. The last application, ahead of the vectoriser and strength reduction, seals
 * the function: its marks stay, and their operands are made opaque wherever a later pass could see through
 * them.
 *
 * `IR` is one compiler's view of a function. Its Value, Statement and Block are pointers. */
#pragma once

#include <algorithm>
#include <unordered_map>
#include <unordered_set>
#include <vector>

namespace tenure {

/* The text of a mark that is not sealed, by which the next application knows it. */
constexpr char OPEN_MARK[] = "/* tenure */";

/* The call in tenure/protection.h that fails to compile unless a plugin removes it. */
constexpr char GUARD[] = "tn_plugin_did_not_run_";

/* Where a value comes from, if not from arithmetic on a pointer. */
enum class Origin {
    not_heap, /* a constant, or the address of a variable */
    opaque,   /* a parameter, or the result of a call or an atomic load */
    loaded,   /* a plain load, which a pass may replace by the value that was stored */
    computed, /* arithmetic on integers, which a pass may do again */
    unpacked, /* a part of a struct or vector that is in registers */
    merged    /* a phi, or a choice between two values */
};

template <typename IR> class Rule {
    using Value = typename IR::Value;
    using Statement = typename IR::Statement;
    using Block = typename IR::Block;

  public:
    explicit Rule(IR &ir) : ir(ir) {}

    /* The plugin describes the function with these, going through each block in order. */
    void call(Statement statement, Block block) {
        calls.push_back({statement, {}});
        last_call[block] = calls.size();
    }

    void use(Value pointer, Block block) {
        note_use(pointer, {block, last_call_in(block)});
    }

    void use_on_leaving(Value pointer, Block block) {
        note_use(pointer, {block, BLOCK_END});
    }

    /* An address that is a sum of integers does not show which term is the pointer, so each may be. */
    void use_terms(Value word, Block block) {
        std::vector<Value> pending{word};
        std::unordered_set<Value> seen;
        while (!pending.empty()) {
            Value term = strip(pending.back());
            pending.pop_back();
            if (!seen.insert(term).second || ir.is_offset(term))
                continue;
            std::vector<Value> parts = ir.terms(term);
            if (parts.empty())
                use(term, block);
            pending.insert(pending.end(), parts.begin(), parts.end());
        }
    }

    void use_integer(Value word, Block block) {
        if (is_address(word))
            use(word, block);
    }

    void store(Value pointer) {
        stored.push_back(pointer);
    }

    void test_equality(Value left, Value right) {
        compared.push_back({left, right});
        compared.push_back({right, left});
    }

    void mark() {
        find_calls_crossed();
        place_marks(false);
    }

    /* With `inlined_later`, even a parameter or a call's result may turn out to be arithmetic. */
    void seal(bool inlined_later) {
        bool stores_derived = std::any_of(stored.begin(), stored.end(), [&](Value v) { return !is_base(v); });
        /* Where two pointers are equal, a pass may use either for the other. */
        std::unordered_set<Value> equated;
        for (auto pair : compared)
            if (base_of(pair.second) && (inlined_later || !is_base(pair.second)) && is_base(pair.first))
                equated.insert(base_of(pair.first));
        find_calls_crossed();
        /* What is unpacked is hidden even with no mark, or an address could be worked out ahead of a call. */
        std::unordered_set<Value> transparent;
        for (Value base : bases)
            if (marked.count(base) ? inlined_later || is_transparent(base, stores_derived)
                                   : ir.origin(base) == Origin::unpacked)
                transparent.insert(base);
        place_marks(true);

        for (Value base : bases) {
            if (equated.count(base) && marked.count(base))
                ir.hide_from_marks(value_of(base));
            else if (transparent.count(base))
                ir.hide(marked.count(base) ? value_of(base) : base);
        }
    }

  private:
    static constexpr size_t NO_CALL = 0, BLOCK_END = ~size_t(0);

    struct Call {
        Statement statement;
        std::vector<Value> kept;
    };

    struct Point {
        Block block;
        size_t after; /* the number of the block's last call before it, counted from 1 */
    };

    size_t last_call_in(Block block) const {
        auto found = last_call.find(block);
        return found == last_call.end() ? size_t(NO_CALL) : found->second;
    }

    void note_use(Value pointer, Point point) {
        if (Value base = base_of(pointer)) {
            auto &points = uses[base];
            if (points.empty())
                bases.push_back(base);
            points.push_back(point);
        }
    }

    Value strip(Value pointer) const {
        while (Value source = ir.derived_from(pointer))
            pointer = source;
        return pointer;
    }

    /* Whether the integer was made from a pointer, perhaps with an offset or a tag. */
    bool is_address(Value word) {
        std::vector<Value> pending{word};
        std::unordered_set<Value> seen{word};
        while (!pending.empty()) {
            Value value = pending.back();
            pending.pop_back();
            if (ir.has_pointer_type(value) || addresses.count(value)) {
                addresses.insert(word);
                return true;
            }
            if (plain_numbers.count(value) || ir.is_offset(value))
                continue;
            std::vector<Value> sources = ir.terms(value);
            if (ir.is_copy(value))
                sources = {ir.derived_from(value)};
            else if (ir.origin(value) == Origin::merged)
                sources = ir.inputs(value);
            for (Value source : sources)
                if (seen.insert(source).second)
                    pending.push_back(source);
        }
        plain_numbers.insert(seen.begin(), seen.end());
        return false;
    }

    /* Null if it cannot be the heap's. A merge of several bases stands for a twin that merges those bases. */
    Value base_of(Value pointer) {
        pointer = strip(pointer);
        Origin origin = ir.origin(pointer);
        if (origin != Origin::merged)
            return origin == Origin::not_heap ? nullptr : pointer;
        auto known = merge_bases.find(pointer);
        if (known != merge_bases.end())
            return known->second;

        std::vector<Value> merges{pointer};
        std::unordered_set<Value> seen{pointer};
        Value heap_base = nullptr;
        size_t base_count = 0;
        for (size_t i = 0; i < merges.size(); i++) {
            for (Value input : ir.inputs(merges[i])) {
                input = strip(input);
                if (!seen.insert(input).second)
                    continue;
                origin = ir.origin(input);
                known = merge_bases.find(input);
                if (origin == Origin::merged && (known == merge_bases.end() || known->second != input)) {
                    merges.push_back(input);
                    continue;
                }
                if (origin != Origin::not_heap)
                    heap_base = input;
                if (++base_count > 1 && heap_base)
                    return merge_bases[pointer] = pointer;
            }
        }
        for (Value merge : merges)
            merge_bases[merge] = heap_base;
        return heap_base;
    }

    /* Whether no path to it has any address arithmetic. */
    bool is_base(Value pointer) {
        std::vector<Value> pending{pointer};
        std::unordered_set<Value> seen{pointer};
        while (!pending.empty()) {
            Value value = pending.back();
            pending.pop_back();
            for (; Value source = ir.derived_from(value); value = source)
                if (!ir.is_copy(value))
                    return false;
            if (ir.origin(value) == Origin::merged && !merges_of_bases.count(value))
                for (Value input : ir.inputs(value))
                    if (seen.insert(input).second)
                        pending.push_back(input);
        }
        merges_of_bases.insert(seen.begin(), seen.end());
        return true;
    }

    /* Whether a later pass could work it out again from something else. */
    bool is_transparent(Value base, bool stores_derived) const {
        std::vector<Value> pending{base};
        std::unordered_set<Value> seen{base};
        while (!pending.empty()) {
            Value value = pending.back();
            pending.pop_back();
            Origin origin = ir.origin(value);
            if (origin == Origin::merged) {
                for (Value input : ir.inputs(value))
                    if (seen.insert(strip(input)).second)
                        pending.push_back(strip(input));
            } else if (origin == Origin::loaded ? stores_derived
                                                : origin == Origin::computed || origin == Origin::unpacked) {
                return true;
            }
        }
        return false;
    }

    /* What a mark names for `base`. Twins are made only here, so a loop that needs no mark gets none. */
    Value value_of(Value base) {
        Value &value = values[base];
        if (value)
            return value;
        if (ir.origin(base) != Origin::merged || is_base(base))
            return value = ir.with_own_lifetime(base);
        unfinished_twins.push_back(base);
        return value = ir.new_twin(base);
    }

    void finish_twins() {
        while (!unfinished_twins.empty()) {
            Value merge = unfinished_twins.back();
            unfinished_twins.pop_back();
            std::vector<Value> inputs = ir.inputs(merge);
            for (Value &input : inputs)
                if ((input = base_of(input)))
                    input = value_of(input);
            ir.set_inputs(values[merge], inputs);
        }
    }

    /* Walks back from each use, to the definition or to a call. Only the last call on a path needs a mark,
     * which also holds the base across those before it. */
    void find_calls_crossed(Value base) {
        std::vector<Point> &pending = uses[base];
        std::unordered_set<Block> entered;
        Block home = ir.block_of(base);
        while (!pending.empty()) {
            Point point = pending.back();
            pending.pop_back();
            size_t after = point.after == BLOCK_END ? last_call_in(point.block) : point.after;
            if (after != NO_CALL && (point.block != home || ir.precedes(base, calls[after - 1].statement))) {
                std::vector<Value> &kept = calls[after - 1].kept;
                if (kept.empty() || kept.back() != base)
                    kept.push_back(base);
                marked.insert(base);
            } else if (point.block != home && entered.insert(point.block).second) {
                ir.for_each_predecessor(point.block, [&](Block from) {
                    pending.push_back({from, BLOCK_END});
                });
            }
        }
    }

    void find_calls_crossed() {
        for (Value base : bases)
            find_calls_crossed(base);
    }

    void place_marks(bool sealed) {
        for (Call &call : calls)
            for (Value &base : call.kept)
                base = value_of(base);
        finish_twins();
        ir.settle();
        for (const Call &call : calls) {
            if (sealed)
                ir.stop_accesses_crossing(call.statement);
            if (!call.kept.empty())
                ir.mark_after(call.statement, call.kept, sealed);
        }
    }

    IR &ir;
    std::vector<Call> calls;
    std::unordered_map<Block, size_t> last_call;
    std::vector<Value> bases; /* in the order of first use, so that the output is reproducible */
    std::unordered_map<Value, std::vector<Point>> uses;
    std::vector<Value> stored, unfinished_twins;
    std::vector<std::pair<Value, Value>> compared;
    std::unordered_map<Value, Value> merge_bases, values;
    std::unordered_set<Value> merges_of_bases, marked, addresses, plain_numbers;
};

} // namespace tenure
