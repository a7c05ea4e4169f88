/* A local that is in memory at the seal has no marks, and relies on the `asm` that clobbers memory at each
 * call. So it must stay in memory, whatever its type. It follows GCC's headers. */
#pragma once

#include "gcc_aggregates.hpp"
#include "gcc_ir.hpp"

namespace {

bool names_register(tree local) {
    return VAR_P(local) && DECL_HARD_REGISTER(local);
}

bool could_leave_memory(tree local) {
    return !is_gimple_reg(local) && !TREE_THIS_VOLATILE(local) && !DECL_HAS_VALUE_EXPR_P(local) &&
           int_size_in_bytes(TREE_TYPE(local)) * BITS_PER_UNIT >= POINTER_SIZE;
}

/* Whether a path leads from a safepoint to one of the statements, and does not replace the whole local. */
bool is_read_after_safepoint(tree local, const std::vector<gimple *> &readers) {
    std::vector<std::pair<basic_block, gimple_stmt_iterator>> pending;
    for (gimple *reader : readers) {
        pending.push_back({gimple_bb(reader), gsi_for_stmt(reader)});
        gsi_prev(&pending.back().second);
    }
    std::unordered_set<basic_block> entered;
    while (!pending.empty()) {
        basic_block block = pending.back().first;
        gimple_stmt_iterator place = pending.back().second;
        pending.pop_back();
        for (; !gsi_end_p(place) && gimple_get_lhs(gsi_stmt(place)) != local; gsi_prev(&place))
            if (may_be_safepoint(gsi_stmt(place)))
                return true;
        if (!gsi_end_p(place))
            continue;
        if (bb_has_eh_pred(block) || bb_has_abnormal_pred(block))
            return true;
        Gimple::for_each_predecessor(block, [&](basic_block from) {
            if (entered.insert(from).second)
                pending.push_back({from, gsi_last_bb(from)});
        });
    }
    return false;
}

/* Those of the locals that `is_wanted` whose address is taken, or that are read after a safepoint. */
template <typename Test> std::vector<tree> locals_across_safepoints(function *body, Test is_wanted) {
    using Readers = std::unordered_map<tree, std::vector<gimple *>>;
    std::vector<tree> locals;
    Readers readers;
    for_each_local(body, [&](tree local) {
        if (is_wanted(local) && could_leave_memory(local) && readers.insert({local, {}}).second)
            locals.push_back(local);
    });
    if (locals.empty())
        return locals;
    walk_stmt_load_store_addr_fn note_reader = [](gimple *statement, tree place, tree, void *all) {
        auto found = static_cast<Readers *>(all)->find(get_base_address(place));
        if (found != static_cast<Readers *>(all)->end())
            found->second.push_back(statement);
        return false;
    };
    basic_block block;
    FOR_EACH_BB_FN(block, body) {
        for (gimple_stmt_iterator place = gsi_start_bb(block); !gsi_end_p(place); gsi_next(&place))
            if (!is_gimple_debug(gsi_stmt(place)))
                walk_stmt_load_store_ops(gsi_stmt(place), &readers, note_reader, nullptr);
    }
    auto needs_nothing = [&](tree local) {
        return !TREE_ADDRESSABLE(local) && !is_read_after_safepoint(local, readers[local]);
    };
    locals.erase(std::remove_if(locals.begin(), locals.end(), needs_nothing), locals.end());
    return locals;
}

/* A scalar or a vector enters SSA form once nothing takes its address, as when a loop is unrolled. */
void keep_scalars_in_memory(function *body) {
    auto is_scalar = [](tree local) {
        return is_gimple_reg_type(TREE_TYPE(local)) && !names_register(local);
    };
    for (tree local : locals_across_safepoints(body, is_scalar)) {
        TREE_ADDRESSABLE(local) = true;
        vec<tree, va_gc> *inputs = nullptr;
        vec_safe_push(inputs, operand("m", local));
        edge entry = single_succ_edge(ENTRY_BLOCK_PTR_FOR_FN(body));
        gsi_insert_on_edge(entry, new_asm("", inputs, nullptr, false));
        if (VAR_P(local)) /* so that it can still share its place in the frame */
            gsi_insert_on_edge(entry, gimple_build_assign(local, build_clobber(TREE_TYPE(local))));
    }
    gsi_commit_edge_inserts();
}

/* GIMPLE treats a variable that names its register as memory too, though it can have no place there. */
void mark_register_variables(function *body, Gimple &ir) {
    std::vector<tree> variables = locals_across_safepoints(body, names_register);
    if (variables.empty())
        return;
    basic_block block;
    FOR_EACH_BB_FN(block, body) {
        for (gimple_stmt_iterator place = gsi_start_bb(block); !gsi_end_p(place); gsi_next(&place))
            if (may_be_safepoint(gsi_stmt(place)))
                ir.mark_after(gsi_stmt(place), variables, true);
    }
}

/* A struct or an array is memory until GIMPLE ends, and then gets registers if it has a machine mode. Waiting
 * until then leaves the function its sibling calls. */
struct KeepAggregatesInMemory : gimple_opt_pass {
    KeepAggregatesInMemory()
        : gimple_opt_pass({GIMPLE_PASS, "*tenure_memory", OPTGROUP_NONE, TV_PLUGIN_RUN, 0, 0, 0, 0, 0}, g) {}

    unsigned execute(function *body) override {
        if (!optimize) { /* there are no marks, and every local is in memory unless it is `register` */
            for_each_local(body, [](tree local) { DECL_REGISTER(local) = names_register(local); });
            return 0;
        }
        auto gets_registers = [](tree local) {
            return DECL_MODE(local) != BLKmode && !TREE_ADDRESSABLE(local) && !names_register(local);
        };
        for (tree local : locals_across_safepoints(body, gets_registers))
            TREE_ADDRESSABLE(local) = true;
        return 0;
    }
};

} // namespace
