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
 * Any 64-bit integer, or vector of them, may be an address too. Such a *word* has no base, since nothing
 * shows which term of a sum is the address. So the rule keeps the word itself, if it is live across a call
 * and may then leave the function's arithmetic. A second mark, ahead of the call, has it computed in time.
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

enum class Stage { first, again, last };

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
    Rule(IR &ir, Stage stage) : ir(ir), stage(stage) {}

    /* The plugin describes the function with these, going through each block in order. */
    void call(Statement statement, Block block) {
        calls.push_back({statement, last_call_in(block), {}, {}});
        last_call[block] = calls.size();
    }

    void use(Value pointer, Block block) {
        note_use(pointer, {block, last_call_in(block)});
    }

    void use_on_leaving(Value pointer, Block block) {
        note_use(pointer, {block, BLOCK_END});
    }

    /* The word is passed, stored, returned or cast to a pointer. */
    void hand_on(Value word, Block block) {
        word_uses.push_back({word, {block, last_call_in(block)}});
    }

    void use_in_mark(Value value, Block block) {
        if (ir.has_pointer_type(value))
            return use(value, block);
        marked_before.insert(original(value));
        hand_on(value, block);
    }

    void compute(Value result, Value word, Block block) {
        operands[result].push_back({word, {block, last_call_in(block)}});
    }

    void compute_on_leaving(Value result, Value word, Block block) {
        operands[result].push_back({word, {block, BLOCK_END}});
    }

    void store(Value value) {
        stored.push_back(value);
    }

    void test_equality(Value left, Value right) {
        compared.push_back({left, right});
        compared.push_back({right, left});
    }

    void mark() {
        find_calls_crossed();
        std::vector<Value> marked_at_birth;
        for (Value word : live_words) {
            mark_after_last_calls(word);
            if (is_in_quiet_loop(word))
                note_ahead_of_calls(word);
            else
                marked_at_birth.push_back(copy_of(word));
        }
        place_marks(false);
        for (Value word : marked_at_birth)
            ir.mark_at_birth(word);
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
        std::vector<Value> transparent_words = seal_words(inlined_later);
        place_marks(true);

        for (Value base : bases) {
            if (equated.count(base) && marked.count(base))
                ir.hide_from_marks(value_of(base));
            else if (transparent.count(base))
                ir.hide(marked.count(base) ? value_of(base) : base);
        }
        for (Value word : transparent_words)
            ir.hide(word);
    }

  private:
    static constexpr size_t NO_CALL = 0, BLOCK_END = ~size_t(0);

    struct Call {
        Statement statement;
        size_t previous; /* in its block */
        std::vector<Value> kept, ahead;
    };

    struct Point {
        Block block;
        size_t after; /* the number of the block's last call before it, counted from 1 */
    };

    struct WordUse {
        Value word;
        Point point;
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
            if (!ir.has_pointer_type(base))
                word_uses.push_back({base, point});
        }
    }

    Value strip(Value pointer) const {
        while (Value source = ir.derived_from(pointer))
            pointer = source;
        return pointer;
    }

    Value original(Value word) const {
        while (ir.is_copy(word))
            word = ir.derived_from(word);
        return word;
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

    /* Walks back from each use, to the definition or to a call, and returns the point after each such call.
     * Only the last call on a path needs a mark, which also holds the value across those before it. With
     * `every_block`, it goes on, and finds each block's first call in the value's life. */
    std::vector<Point> calls_crossed(Value value, std::vector<Point> pending,
                                     bool every_block = false) const {
        std::vector<Point> crossed;
        std::unordered_set<Block> entered;
        std::unordered_set<size_t> found;
        Block home = ir.block_of(value);
        while (!pending.empty()) {
            Block block = pending.back().block;
            size_t after = pending.back().after == BLOCK_END ? last_call_in(block) : pending.back().after;
            pending.pop_back();
            auto is_crossed = [&](size_t call) {
                return call != NO_CALL && (block != home || ir.precedes(value, calls[call - 1].statement));
            };
            if (is_crossed(after)) {
                for (size_t before; every_block && is_crossed(before = calls[after - 1].previous) &&
                                    ir.has_room_ahead(calls[before - 1].statement);)
                    after = before;
                if (found.insert(after).second)
                    crossed.push_back({block, after});
                if (!every_block)
                    continue;
            }
            if (block != home && entered.insert(block).second)
                ir.for_each_predecessor(block, [&](Block from) { pending.push_back({from, BLOCK_END}); });
        }
        return crossed;
    }

    void find_calls_crossed() {
        find_live_words();
        for (Value base : bases) {
            for (Point point : calls_crossed(base, uses[base])) {
                calls[point.after - 1].kept.push_back(base);
                marked.insert(base);
            }
        }
        for (Call &call : calls)
            for (Value &base : call.kept)
                base = value_of(base);
    }

    /* Whether only constants and numbers are summed to make it, by a loop or by recursion. */
    bool is_count(Value word) {
        std::vector<Value> pending{word};
        std::unordered_set<Value> seen;
        while (!pending.empty()) {
            Value term = original(pending.back());
            pending.pop_back();
            auto known = counts.find(term);
            if (ir.has_pointer_type(term) || (known != counts.end() && !known->second))
                return counts[word] = false;
            Origin origin = ir.origin(term);
            if (known != counts.end() || origin == Origin::not_heap || ir.is_number(term) ||
                !seen.insert(term).second)
                continue;
            std::vector<Value> parts = origin == Origin::merged     ? ir.inputs(term)
                                       : origin == Origin::computed ? ir.terms(term)
                                                                    : ir.returned_by_recursion(term);
            if (parts.empty())
                return counts[word] = false;
            pending.insert(pending.end(), parts.begin(), parts.end());
        }
        for (Value term : seen)
            counts[term] = true;
        return true;
    }

    /* Follows each word that is handed on back through the arithmetic that made it. */
    void follow_word_uses() {
        while (!word_uses.empty()) {
            WordUse use = word_uses.back();
            word_uses.pop_back();
            Value word = original(use.word);
            auto made_from = operands.find(word);
            if (made_from != operands.end()) {
                for (WordUse operand : made_from->second) {
                    in_arithmetic.insert(original(operand.word));
                    word_uses.push_back(operand);
                }
                operands.erase(made_from);
            }
            if (ir.has_pointer_type(word)) {
                note_use(word, use.point);
            } else if (!is_count(word)) {
                auto &points = word_points[word];
                if (points.empty())
                    words.push_back(word);
                points.push_back(use.point);
            }
        }
    }

    /* A sum that crosses a call and has no mark yet may be the optimiser's own, such as `page - first`, made
     * from words that were in memory until now. So its terms are kept as well. */
    void find_live_words() {
        follow_word_uses();
        for (Value word : words)
            if (stage != Stage::first && !marked_before.count(word) && !ir.terms(word).empty())
                for (Point point : calls_crossed(word, word_points[word]))
                    for (Value term : terms_of(word))
                        word_uses.push_back({term, point});
        follow_word_uses();
        for (Value word : words)
            if (!calls_crossed(word, word_points[word]).empty())
                live_words.push_back(word);
    }

    /* A sum that a loop carries round counts as one term, so that nothing else has to outlive the loop. */
    std::vector<Value> terms_of(Value sum) const {
        std::vector<Value> found = terms_up_to(sum, {});
        std::unordered_set<Value> carried;
        for (Value term : found)
            if (ir.origin(term) == Origin::merged)
                for (Value input : ir.inputs(term))
                    carried.insert(original(input));
        return carried.empty() ? found : terms_up_to(sum, carried);
    }

    std::vector<Value> terms_up_to(Value sum, const std::unordered_set<Value> &whole) const {
        std::vector<Value> pending{sum}, found;
        std::unordered_set<Value> seen;
        while (!pending.empty()) {
            Value term = original(pending.back());
            pending.pop_back();
            if (!seen.insert(term).second || ir.is_number(term))
                continue;
            std::vector<Value> parts = ir.terms(term);
            if (parts.empty() || whole.count(term))
                found.push_back(term);
            else
                pending.insert(pending.end(), parts.begin(), parts.end());
        }
        return found;
    }

    /* Whether it is made in a loop that can turn without a call, where an `asm` would stop the vectoriser. */
    bool is_in_quiet_loop(Value word) {
        Block home = ir.block_of(word);
        if (!home || last_call.count(home))
            return false;
        auto known = quiet_loops.emplace(home, false);
        std::vector<Block> pending{home};
        std::unordered_set<Block> seen;
        while (known.second && !pending.empty() && !seen.count(home)) {
            Block block = pending.back();
            pending.pop_back();
            ir.for_each_predecessor(block, [&](Block from) {
                if (!last_call.count(from) && seen.insert(from).second)
                    pending.push_back(from);
            });
        }
        return known.first->second |= seen.count(home) > 0;
    }

    Value copy_of(Value word) {
        Value &copy = copies[word];
        return copy ? copy : copy = ir.with_own_lifetime(word);
    }

    void mark_after_last_calls(Value word) {
        for (Point point : calls_crossed(word, word_points[word])) {
            std::vector<Value> &kept = calls[point.after - 1].kept;
            if (std::find(kept.begin(), kept.end(), copy_of(word)) == kept.end())
                kept.push_back(copy_of(word));
        }
    }

    void note_ahead_of_calls(Value word) {
        for (Point point : calls_crossed(word, word_points[word], true))
            if (ir.has_room_ahead(calls[point.after - 1].statement))
                calls[point.after - 1].ahead.push_back(copy_of(word));
    }

    /* Returns the words to hide. One that no `asm` can hide is stored in the frame ahead of its calls
     * instead, and one that is only ever moved about needs nothing. */
    std::vector<Value> seal_words(bool inlined_later) {
        bool stores_computed = std::any_of(stored.begin(), stored.end(), [&](Value value) {
            return !is_base(value) || is_transparent(strip(value), false);
        });
        std::vector<Value> hidden;
        for (Value word : live_words) {
            bool transparent = inlined_later || is_transparent(word, stores_computed);
            if (ir.is_vector(word) || (transparent && is_in_quiet_loop(word))) {
                note_ahead_of_calls(word);
            } else if (transparent || in_arithmetic.count(word)) {
                mark_after_last_calls(word);
                if (transparent)
                    hidden.push_back(copy_of(word));
            }
        }
        for (Value word : words)
            if (!copies.count(word) && !ir.is_vector(word) && ir.origin(word) == Origin::unpacked &&
                in_arithmetic.count(word) && !is_in_quiet_loop(word))
                hidden.push_back(word);
        return hidden;
    }

    void place_marks(bool sealed) {
        finish_twins();
        ir.settle();
        for (const Call &call : calls) {
            for (Value word : call.ahead)
                sealed ? ir.store_ahead(call.statement, word) : ir.mark_ahead(call.statement, word);
            if (sealed)
                ir.stop_accesses_crossing(call.statement);
            if (!call.kept.empty())
                ir.mark_after(call.statement, call.kept, sealed);
        }
    }

    IR &ir;
    Stage stage;
    std::vector<Call> calls;
    std::unordered_map<Block, size_t> last_call;
    std::vector<Value> bases; /* in the order of first use, so that the output is reproducible */
    std::unordered_map<Value, std::vector<Point>> uses;
    std::vector<Value> stored, unfinished_twins;
    std::vector<std::pair<Value, Value>> compared;
    std::unordered_map<Value, Value> merge_bases, values;
    std::unordered_set<Value> merges_of_bases, marked;

    std::vector<WordUse> word_uses;                           /* that are yet to be followed */
    std::unordered_map<Value, std::vector<WordUse>> operands; /* of each word that is computed */
    std::vector<Value> words, live_words;
    std::unordered_map<Value, std::vector<Point>> word_points;
    std::unordered_set<Value> marked_before, in_arithmetic;
    std::unordered_map<Value, Value> copies;
    std::unordered_map<Value, bool> counts;
    std::unordered_map<Block, bool> quiet_loops;
};

} // namespace tenure
