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
 * A local in memory has no marks, so the rule is applied as soon as one leaves memory. Until then a *fence*,
 * an `asm` that may read and write it, stands ahead of each call.
 *
 * Where pointers merge, a *twin* merges their bases. That would double an interpreter's registers, so a
 * pointer that the source itself carries round a loop is its own base: correct C keeps it within its object.
 * A mark beside its phi vouches for that to the next application. The seal stores it in the frame ahead of
 * each call, if the loop can turn without one, and otherwise makes it opaque.
 *
 * Any integer of 64 bits or more, or vector of words, may be an address too. Such a *word* has no base, since
 * nothing shows which term of a sum is the address. So the rule keeps the word itself, if it is live across a
 * call and may then leave the function's arithmetic, or be compared with another. A second mark, ahead of the
 * call, has it computed in time.
 *
 * `IR` is one compiler's view of a function. Its Value, Statement and Block are pointers. */
#pragma once

#include <algorithm>
#include <map>
#include <unordered_map>
#include <unordered_set>
#include <vector>

namespace tenure {

/* The text of a mark that is not sealed, by which the next application knows it. */
constexpr char OPEN_MARK[] = "/* tenure */";

/* Nothing can follow an `asm goto` in its block. So if it may be a safepoint, an `asm` with this text stands
 * for it wherever it leads. */
constexpr char AFTER_ASM_GOTO[] = "/* after asm goto */";

/* The call in tenure/protection.h that fails to compile unless a plugin removes it. */
constexpr char GUARD[] = "tn_plugin_did_not_run_";

/* No address fits in an integer this narrow. One may in a wider bit-field. */
constexpr unsigned NARROW_BITS = 32;

enum class Stage { first, again, last };

/* Where a value comes from, if not from arithmetic on a pointer. */
enum class Origin {
    not_heap, /* a constant, or the address of a variable */
    opaque,   /* a parameter, or the result of a call or an atomic load */
    loaded,   /* a plain load, which a pass may replace by the value that was stored */
    computed, /* arithmetic on integers, or a load of a constant, which a pass may do again */
    unpacked, /* a part of a struct or vector that may have crossed a call in registers */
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
        has_pure_call |= ir.is_pure(statement);
        calls.push_back({statement, last_call_in(block), {}, {}});
        last_call[block] = calls.size();
    }

    void use(Value pointer, Block block) {
        pointer_uses.push_back({pointer, {block, last_call_in(block)}});
    }

    void use_on_leaving(Value phi, Value pointer, Block block) {
        pointer_uses.push_back({pointer, {block, BLOCK_END}});
        if (ir.origin(original(pointer)) == Origin::merged && ir.only_successor(block))
            passed_to[phi].push_back(pointer_uses.back());
    }

    /* The word leaves the function's arithmetic, in any way but as an index. Even its pieces may be put
     * together again. */
    void hand_on(Value word, Block block) {
        word_uses.push_back({word, {block, last_call_in(block)}});
    }

    void use_in_mark(Value value, Block block) {
        if (ir.has_pointer_type(value)) {
            use(value, block);
            return named_by_marks.push_back(pointer_uses.back());
        }
        hand_on(value, block);
    }

    void compute(Value result, Value word, Block block) {
        operands[result].push_back({word, {block, last_call_in(block)}});
    }

    void compute_on_leaving(Value result, Value word, Block block) {
        operands[result].push_back({word, {block, BLOCK_END}});
    }

    void compare(Value word, Value other, Block block) {
        compared_words.push_back({{word, {block, last_call_in(block)}}, other});
    }

    void compare_with_constants(Value word) {
        compared_with_counts.push_back(word);
    }

    void store(Value value) {
        stored.push_back(value);
    }

    void test_equality(Value left, Value right) {
        compared.push_back({left, right});
        compared.push_back({right, left});
    }

    void fence_calls() {
        for (const Call &call : calls)
            if (ir.has_room_ahead(call.statement))
                ir.fence_ahead(call.statement);
    }

    void mark() {
        find_calls_crossed();
        std::vector<Value> marked_at_birth;
        for (Value base : bases) {
            if (!marked.count(base))
                continue;
            mark_base(base);
            if (rests_on_own_base(base) || may_sink(base))
                marked_at_birth.push_back(value_of(base));
        }
        for (Value word : live_words) {
            mark_after_last_calls(word);
            if (is_in_quiet_loop(word))
                note_ahead_of_calls(word, word_points[word], copy_of(word));
            else
                marked_at_birth.push_back(copy_of(word));
        }
        place_marks(false);
        for (Value value : marked_at_birth)
            ir.mark_at_birth(value);
    }

    /* With `inlined_later`, even a parameter or a call's result may turn out to be arithmetic. */
    void seal(bool inlined_later) {
        bool stores_computed = std::any_of(stored.begin(), stored.end(), [&](Value value) {
            return !is_base(value) || is_transparent(strip(value), false);
        });
        /* Where two pointers are equal, a pass may use either for the other. */
        std::unordered_set<Value> equated;
        for (auto pair : compared)
            if (base_of(pair.second) && (inlined_later || !is_base(pair.second)) && is_base(pair.first))
                equated.insert(base_of(pair.first));
        find_calls_crossed();
        std::vector<Value> hidden_from_marks, hidden;
        for (Value base : bases) {
            /* What is unpacked is hidden even with no mark, or an address could be worked out ahead of a
             * call. */
            if (!marked.count(base)) {
                if (ir.origin(base) == Origin::unpacked)
                    hidden.push_back(base);
                continue;
            }
            bool is_equated = equated.count(base);
            bool transparent = is_equated || inlined_later || is_transparent(base, stores_computed) ||
                               rests_on_own_base(base);
            bool may_be_stored = ir.origin(base) == Origin::merged || ir.origin(base) == Origin::loaded;
            if (transparent && may_be_stored && is_in_quiet_loop(base)) {
                note_ahead_of_calls(base, uses[base], value_of(base));
                continue;
            }
            mark_base(base);
            if (transparent)
                (is_equated ? hidden_from_marks : hidden).push_back(value_of(base));
        }
        for (Value word : seal_words(inlined_later, stores_computed))
            hidden.push_back(word);
        place_marks(true);

        for (Value value : hidden_from_marks)
            ir.hide_from_marks(value);
        for (Value value : hidden)
            ir.hide(value);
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

    struct Merge {
        Value value;
        std::vector<Value> inputs; /* less their arithmetic, and null where they cannot be the heap's */
    };

    /* Among the phis of a block, the first pointer and the first integer to merge each list of bases. */
    using Firsts = std::map<std::pair<bool, std::vector<Value>>, Value>;

    struct Use {
        Value value;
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
        if (!merges_are_numbered)
            number_merges();
        auto known = merge_bases.find(pointer);
        return known == merge_bases.end() ? pointer : known->second;
    }

    bool leads_straight_to(Block from, Block to) const {
        std::unordered_set<Block> seen;
        while (from && from != to && seen.insert(from).second)
            from = ir.only_successor(from);
        return from == to;
    }

    /* A mark names only what is within its object. So that holds for a merge whose value goes on to a mark
     * with no branch on the way, perhaps through the phis of loops that the optimiser has split. */
    void find_vouched_for() {
        while (!named_by_marks.empty()) {
            Use use = named_by_marks.back();
            named_by_marks.pop_back();
            Value merge = original(use.value);
            if (ir.origin(merge) == Origin::merged && ir.has_pointer_type(merge) &&
                leads_straight_to(ir.block_of(merge), use.point.block) && vouched_for.insert(merge).second)
                named_by_marks.insert(named_by_marks.end(), passed_to[merge].begin(), passed_to[merge].end());
        }
    }

    /* Finds the base of every merge, by Simpson's optimistic value numbering. A merge whose inputs all have
     * one base has that base. Phis that merge the same bases in one block share theirs, so a pointer that a
     * loop carries finds the twin that an earlier application gave it, and never gets a second. */
    void number_merges() {
        merges_are_numbered = true;
        find_vouched_for();
        std::vector<std::vector<Merge>> groups;
        for (const std::vector<Value> &together : ir.merges()) {
            groups.emplace_back();
            for (Value merge : together) {
                groups.back().push_back({merge, ir.inputs(merge)});
                for (Value &input : groups.back().back().inputs)
                    if (ir.origin(input = strip(input)) == Origin::not_heap)
                        input = nullptr;
            }
            /* The first with given inputs stands for the rest, so those that need no twin go first. */
            if (together.size() > 1) {
                auto rest = std::stable_partition(groups.back().begin(), groups.back().end(),
                                                  [&](const Merge &merge) { return is_base(merge.value); });
                std::stable_partition(rest, groups.back().end(),
                                      [&](const Merge &merge) { return vouched_for.count(merge.value); });
            }
        }
        constexpr int MOST_ROUNDS = 100; /* it takes about as many as loops are nested */
        for (int round = 0; round < MOST_ROUNDS; round++) {
            bool changed = false;
            for (const std::vector<Merge> &group : groups)
                changed |= number_group(group);
            if (!changed)
                return;
        }
        merge_bases.clear(); /* so each stands for itself, which is always safe */
    }

    /* An input that has no number yet comes round a loop, and is taken to agree with the others. */
    bool number_group(const std::vector<Merge> &group) {
        Firsts firsts;
        std::vector<Value> numbers, inputs;
        for (const Merge &merge : group) {
            inputs.clear();
            for (Value input : merge.inputs) {
                auto known = merge_bases.find(input);
                if (known != merge_bases.end())
                    inputs.push_back(known->second);
                else if (!input || ir.origin(input) != Origin::merged)
                    inputs.push_back(input);
            }
            bool agree = !inputs.empty() && std::equal(inputs.begin() + 1, inputs.end(), inputs.begin());
            numbers.push_back(agree ? inputs[0] : first_alike(merge.value, inputs, firsts));
        }
        bool changed = false;
        for (size_t i = 0; i < group.size(); i++) {
            auto entry = merge_bases.emplace(group[i].value, numbers[i]);
            changed |= entry.second || entry.first->second != numbers[i];
            entry.first->second = numbers[i];
        }
        return changed;
    }

    /* One of the source's own pointers gives way only to a base, since the other may have strayed. */
    Value first_alike(Value merge, const std::vector<Value> &inputs, Firsts &firsts) {
        Value first = firsts.emplace(std::make_pair(ir.has_pointer_type(merge), inputs), merge).first->second;
        bool from_source = stage == Stage::first || vouched_for.count(merge);
        return first != merge && from_source && !is_base(first) ? merge : first;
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

    /* It, and all that merges into it, less their arithmetic. */
    std::vector<Value> sources_of(Value base) const {
        std::vector<Value> sources{base};
        if (ir.origin(base) != Origin::merged)
            return sources;
        std::unordered_set<Value> seen{base};
        for (size_t i = 0; i < sources.size(); i++)
            if (ir.origin(sources[i]) == Origin::merged)
                for (Value input : ir.inputs(sources[i]))
                    if (seen.insert(strip(input)).second)
                        sources.push_back(strip(input));
        return sources;
    }

    /* Whether a later pass could work it out again from something else. */
    bool is_transparent(Value base, bool stores_computed) const {
        for (Value source : sources_of(base)) {
            Origin origin = ir.origin(source);
            if (origin == Origin::loaded ? stores_computed
                                         : origin == Origin::computed || origin == Origin::unpacked)
                return true;
        }
        return false;
    }

    /* Whether a pass could put off making it until after a call. Only a pure call lets a load pass. */
    bool may_sink(Value base) const {
        return ir.has_pointer_type(base) &&
               ((has_pure_call && ir.block_of(base)) || is_transparent(base, false));
    }

    /* Whether a loop brings it round to itself. */
    bool is_carried(Value merge) const {
        for (Value source : sources_of(merge))
            if (ir.origin(source) == Origin::merged)
                for (Value input : ir.inputs(source))
                    if (strip(input) == merge)
                        return true;
        return false;
    }

    /* Whether it has arithmetic behind it, but is known to be within its object. */
    bool is_own_base(Value merge) {
        auto known = own_bases.emplace(merge, false);
        if (known.second && ir.origin(merge) == Origin::merged && ir.has_pointer_type(merge) &&
            !is_base(merge))
            known.first->second = stage == Stage::first ? is_carried(merge) : vouched_for.count(merge);
        return known.first->second;
    }

    /* Whether it is one of those, or its twin merges one. */
    bool rests_on_own_base(Value base) {
        if (ir.origin(base) != Origin::merged || is_base(base))
            return false;
        if (is_own_base(base))
            return true;
        std::vector<Value> sources = sources_of(base);
        return std::any_of(sources.begin(), sources.end(),
                           [&](Value source) { return base_of(source) && is_own_base(base_of(source)); });
    }

    /* What a mark names for `base`. Twins are made only here, so a loop that needs no mark gets none. */
    Value value_of(Value base) {
        Value &value = values[base];
        if (value)
            return value;
        if (ir.origin(base) != Origin::merged || is_base(base) || is_own_base(base))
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
        for (Use use : pointer_uses)
            note_use(use.value, use.point);
        find_live_words();
        for (Value base : bases) {
            std::vector<Point> crossed = calls_crossed(base, uses[base]);
            if (!crossed.empty())
                marked[base] = std::move(crossed);
        }
    }

    void mark_base(Value base) {
        for (Point point : marked[base])
            calls[point.after - 1].kept.push_back(value_of(base));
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
            Use use = word_uses.back();
            word_uses.pop_back();
            Value word = original(use.value);
            auto made_from = operands.find(word);
            if (made_from != operands.end()) {
                for (Use operand : made_from->second)
                    word_uses.push_back(operand);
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

    /* A comparison with a count cannot tell where an object is, unless two words meet in the arithmetic
     * behind it, as in `at - start < 64`. Those are then as good as compared with each other. */
    void find_words_that_meet() {
        std::unordered_set<Value> seen;
        while (!compared_with_counts.empty()) {
            Value word = original(compared_with_counts.back());
            compared_with_counts.pop_back();
            auto made_from = operands.find(word);
            if (made_from == operands.end() || !seen.insert(word).second)
                continue;
            const std::vector<Use> &parts = made_from->second;
            bool meet = ir.origin(word) != Origin::merged && parts.size() > 1 &&
                        std::count_if(parts.begin(), parts.end(),
                                      [&](Use part) { return !is_count(part.value); }) > 1;
            for (Use part : parts) {
                if (meet)
                    word_uses.push_back(part);
                else
                    compared_with_counts.push_back(part.value);
            }
        }
    }

    void find_live_words() {
        for (auto pair : compared_words) {
            if (is_count(pair.second))
                compared_with_counts.push_back(pair.first.value);
            else
                word_uses.push_back(pair.first);
        }
        find_words_that_meet();
        follow_word_uses();
        for (Value word : words)
            if (!calls_crossed(word, word_points[word]).empty())
                live_words.push_back(word);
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

    void note_ahead_of_calls(Value value, const std::vector<Point> &points, Value named) {
        for (Point point : calls_crossed(value, points, true)) {
            Call &call = calls[point.after - 1];
            if (ir.has_room_ahead(call.statement) && !std::count(call.ahead.begin(), call.ahead.end(), named))
                call.ahead.push_back(named);
        }
    }

    /* Returns the words to hide. One that no `asm` can hide is stored in the frame ahead of its calls
     * instead. */
    std::vector<Value> seal_words(bool inlined_later, bool stores_computed) {
        std::vector<Value> hidden;
        for (Value word : live_words) {
            bool transparent = inlined_later || is_transparent(word, stores_computed);
            if (ir.is_wide(word) || (transparent && is_in_quiet_loop(word))) {
                note_ahead_of_calls(word, word_points[word], copy_of(word));
            } else {
                mark_after_last_calls(word);
                if (transparent)
                    hidden.push_back(copy_of(word));
            }
        }
        for (Value word : words)
            if (!copies.count(word) && !ir.is_wide(word) && ir.origin(word) == Origin::unpacked &&
                !is_in_quiet_loop(word))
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
    std::vector<Use> pointer_uses, named_by_marks;
    std::unordered_map<Value, std::vector<Use>> passed_to; /* each phi, by a block with no other way on */
    std::vector<Value> bases; /* in the order of first use, so that the output is reproducible */
    std::unordered_map<Value, std::vector<Point>> uses;
    std::vector<Value> stored, unfinished_twins;
    std::vector<std::pair<Value, Value>> compared;
    std::unordered_map<Value, Value> merge_bases, values;
    std::unordered_set<Value> merges_of_bases, vouched_for;
    std::unordered_map<Value, bool> own_bases;
    std::unordered_map<Value, std::vector<Point>> marked; /* the last calls that each base crosses */
    bool merges_are_numbered = false, has_pure_call = false;

    std::vector<Use> word_uses;                           /* that are yet to be followed */
    std::unordered_map<Value, std::vector<Use>> operands; /* of each word that is computed */
    std::vector<std::pair<Use, Value>> compared_words;
    std::vector<Value> compared_with_counts, words, live_words;
    std::unordered_map<Value, std::vector<Point>> word_points;
    std::unordered_map<Value, Value> copies;
    std::unordered_map<Value, bool> counts;
    std::unordered_map<Block, bool> quiet_loops;
};

} // namespace tenure
