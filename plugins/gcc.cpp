/* Applies rule.hpp to GIMPLE, in cc1, cc1plus and lto1. */
#include "refusals.hpp"
#include "rule.hpp"

#include <set>
#include <tuple>

/* GCC's headers depend on this order. */
// clang-format off
#include <gcc-plugin.h>
#include <plugin-version.h>
#include <tree.h>
#include <cp/cp-tree.h>
#include <gimple.h>
#include <tree-pass.h>
#include <ssa.h>
#include <cfganal.h>
#include <context.h>
#include <diagnostic-core.h>
#include <builtins.h>
#include <calls.h>
#include <fold-const.h>
#include <gimple-iterator.h>
#include <tree-cfg.h>
#include <tree-dfa.h>
#include <tree-into-ssa.h>
#include <tree-ssa.h>
#include <cgraph.h>
#include <gimple-walk.h>
#include <langhooks.h>
#include <cpplib.h>
// clang-format on

#include "gcc_aggregates.hpp"
#include "gcc_asm.hpp"
#include "gcc_ir.hpp"
#include "gcc_memory.hpp"
#include "gcc_pieces.hpp"
#include "gcc_refusals.hpp"

using tenure::Stage;

namespace {

using Rule = tenure::Rule<Gimple>;

void describe_comparison(Rule &rule, tree_code code, tree left, tree right, basic_block block) {
    if ((code == EQ_EXPR || code == NE_EXPR) && is_pointer(left)) {
        rule.test_equality(left, right);
    } else if (TREE_CODE_CLASS(code) == tcc_comparison && is_integer(left)) {
        rule.compare(left, right, block);
        rule.compare(right, left, block);
    }
}

/* Whether the assignment, which makes no word, only has the word as an index. */
bool only_indexes(gimple *assignment, tree word) {
    tree source = gimple_assign_rhs1(assignment);
    tree_code code = gimple_assign_rhs_code(assignment);
    if (gimple_assign_single_p(assignment))
        return code != CONSTRUCTOR && get_base_address(source) != word;
    return code == POINTER_PLUS_EXPR;
}

/* Any use that is not known to be harmless may be the use of an address. describe_comparison has the rest. */
void describe_integer(Rule &rule, gimple *statement, tree word, basic_block block) {
    tree result = is_gimple_assign(statement) ? gimple_assign_lhs(statement) : nullptr;
    if (is_a<gswitch *>(statement))
        rule.compare_with_constants(word);
    else if (result && TREE_CODE(result) == SSA_NAME && is_integer(result) &&
             !gimple_assign_load_p(statement))
        rule.compute(result, word, block);
    else if (result ? TREE_CODE_CLASS(gimple_assign_rhs_code(statement)) != tcc_comparison &&
                          !only_indexes(statement, word)
                    : !is_a<gcond *>(statement))
        rule.hand_on(word, block);
}

/* What is called is code. Any other use of a function pointer may be that of an object in its place. */
bool is_only_called(gimple *statement, tree pointer) {
    tree target = is_gimple_call(statement) ? gimple_call_fn(statement) : nullptr;
    if (!target || pointer != (TREE_CODE(target) == OBJ_TYPE_REF ? OBJ_TYPE_REF_EXPR(target) : target))
        return false;
    for (unsigned i = 0; i < gimple_call_num_args(statement); i++)
        if (gimple_call_arg(statement, i) == pointer)
            return false;
    return true;
}

void describe_statement(Rule &rule, gimple *statement, basic_block block) {
    tree value;
    ssa_op_iter operands;
    FOR_EACH_SSA_TREE_OPERAND(value, statement, operands, SSA_OP_USE) {
        if (is_open_mark(statement))
            rule.use_in_mark(value, block);
        else if (is_pointer(value) && !is_only_called(statement, value))
            rule.use(value, block);
        else if (is_integer(value))
            describe_integer(rule, statement, value, block);
    }
    if (gcond *branch = dyn_cast<gcond *>(statement)) {
        describe_comparison(rule, gimple_cond_code(branch), gimple_cond_lhs(branch), gimple_cond_rhs(branch),
                            block);
    } else if (is_gimple_assign(statement)) {
        tree source = gimple_assign_rhs1(statement);
        describe_comparison(rule, gimple_assign_rhs_code(statement), source, gimple_assign_rhs2(statement),
                            block);
        if (gimple_store_p(statement) && TREE_CODE(source) == SSA_NAME &&
            (is_word(source) || is_integer(source)))
            rule.store(source);
    }
}

/* The arithmetic that made a value which the source does not name, or null. */
gassign *step_to_temporary(tree value) {
    gassign *step = assignment_of(value);
    bool is_named = step && SSA_NAME_VAR(value) && !DECL_ARTIFICIAL(SSA_NAME_VAR(value));
    return step && !is_named && !gimple_assign_load_p(step) &&
                   TREE_CODE_CLASS(gimple_assign_rhs_code(step)) != tcc_comparison
               ? step
               : nullptr;
}

/* The front end regroups and narrows the terms of an expression, so in `w + (i - 9) + call()` it may be `w +
 * i` that crosses the call. Whatever uses a temporary that may have crossed one therefore uses its terms too.
 */
void describe_terms(Rule &rule, gimple *statement, basic_block block, unsigned last_call) {
    std::vector<tree> terms;
    std::set<tree> seen;
    tree value;
    ssa_op_iter operands;
    FOR_EACH_SSA_TREE_OPERAND(value, statement, operands, SSA_OP_USE) {
        gassign *step = step_to_temporary(value);
        if (step && (gimple_bb(step) != block || gimple_uid(step) < last_call))
            terms.push_back(value);
    }
    while (!terms.empty()) {
        tree term = terms.back();
        terms.pop_back();
        if (TREE_CODE(term) != SSA_NAME || !seen.insert(term).second)
            continue;
        gassign *step = step_to_temporary(term);
        if (tree source = step ? Gimple::derived_from(term) : nullptr)
            terms.push_back(source);
        else if (step)
            terms.insert(terms.end(), gimple_ops(step) + 1, gimple_ops(step) + gimple_num_ops(step));
        else if (is_pointer(term))
            rule.use(term, block);
        else if (is_integer(term))
            rule.hand_on(term, block);
    }
}

/* A call stores its result after its safepoint, and an `asm` may reach its operands in memory at any time. */
void describe_late_uses(Rule &rule, gimple *safepoint, basic_block block) {
    auto use_address_of = [&](tree place) {
        tree whole = place ? get_base_address(place) : nullptr;
        if (whole && TREE_CODE(whole) == MEM_REF)
            rule.use(TREE_OPERAND(whole, 0), block);
    };
    if (gasm *assembly = dyn_cast<gasm *>(safepoint))
        for (unsigned i = 0; i < gimple_asm_noutputs(assembly) + gimple_asm_ninputs(assembly); i++)
            use_address_of(TREE_VALUE(gimple_op(assembly, i)));
    else
        use_address_of(gimple_get_lhs(safepoint));
}

void describe_block(Rule &rule, basic_block block, Stage stage) {
    for (gphi_iterator place = gsi_start_phis(block); !gsi_end_p(place); gsi_next(&place)) {
        gphi *phi = place.phi();
        tree result = gimple_phi_result(phi);
        for (unsigned i = 0; !virtual_operand_p(result) && i < gimple_phi_num_args(phi); i++) {
            if (is_pointer(result))
                rule.use_on_leaving(result, gimple_phi_arg_def(phi, i), gimple_phi_arg_edge(phi, i)->src);
            else if (is_integer(result))
                rule.compute_on_leaving(result, gimple_phi_arg_def(phi, i), gimple_phi_arg_edge(phi, i)->src);
        }
    }
    unsigned position = 0, last_call = 0;
    for (gimple_stmt_iterator place = gsi_start_bb(block); !gsi_end_p(place); gsi_next(&place)) {
        gimple *statement = gsi_stmt(place);
        gimple_set_uid(statement, ++position);
        if (is_gimple_debug(statement) || gimple_clobber_p(statement))
            continue;
        describe_statement(rule, statement, block);
        if (stage == Stage::first)
            describe_terms(rule, statement, block, last_call);
        if (may_be_safepoint(statement)) {
            last_call = position;
            rule.call(statement, block);
            describe_late_uses(rule, statement, block);
        } else if (position == 1 && is_a<glabel *>(statement) && bb_has_eh_pred(block)) {
            rule.call(statement, block); /* one that throws ends at the label of a landing pad */
        }
    }
}

/* Redundancy elimination may merge one value twice, as a pointer and as an integer. With marks on one and
 * arithmetic on the other, it would fill two registers. */
void share_equal_phis(basic_block block) {
    std::map<std::vector<tree>, tree> pointers;
    std::vector<std::pair<gphi *, std::vector<tree>>> integers;
    for (gphi_iterator place = gsi_start_phis(block); !gsi_end_p(place); gsi_next(&place)) {
        tree result = gimple_phi_result(place.phi());
        if (!is_word(result) || SSA_NAME_OCCURS_IN_ABNORMAL_PHI(result))
            continue;
        std::vector<tree> inputs = Gimple::inputs(result);
        for (tree &input : inputs)
            while (Gimple::is_copy(input))
                input = Gimple::derived_from(input);
        if (is_pointer(result))
            pointers.emplace(inputs, result);
        else if (is_integer(result))
            integers.push_back({place.phi(), inputs});
    }
    for (const auto &integer : integers) {
        auto equal = pointers.find(integer.second);
        if (equal == pointers.end())
            continue;
        tree result = gimple_phi_result(integer.first);
        gphi_iterator merge = gsi_for_phi(integer.first);
        remove_phi_node(&merge, false);
        gimple_stmt_iterator start = gsi_after_labels(block);
        gsi_insert_before(&start, gimple_build_assign(result, NOP_EXPR, equal->second), GSI_SAME_STMT);
    }
}

/* Under LTO the stages run in different processes, and the guard goes only if the first and the last ran. */
void answer_guard(gimple *guard, Stage stage) {
    if (stage == Stage::first)
        gimple_call_set_arg(guard, 0, integer_one_node);
    else if (stage == Stage::last && integer_onep(gimple_call_arg(guard, 0)))
        remove_statement(guard);
}

void follow_asm_gotos(function *body) {
    basic_block block;
    FOR_EACH_BB_FN(block, body) {
        gasm *jump = safe_dyn_cast<gasm *>(gsi_stmt(gsi_last_nondebug_bb(block)));
        if (!jump || !gimple_asm_nlabels(jump) || !may_be_system_call(jump))
            continue;
        for (unsigned i = 0; i < EDGE_COUNT(block->succs); i++)
            gsi_insert_on_edge(EDGE_SUCC(block, i), new_asm(tenure::AFTER_ASM_GOTO, nullptr, nullptr, true));
        mark_virtual_operands_for_renaming(body);
    }
    gsi_commit_edge_inserts();
}

/* A mark that has come to name a local's address would keep that local out of registers. */
void free_marked_locals(const std::vector<gimple *> &marks) {
    bool freed = false;
    for (gimple *mark : marks) {
        for (unsigned i = 0; i < gimple_num_ops(mark); i++) {
            tree &named = TREE_VALUE(gimple_op(mark, i));
            if (TREE_CODE(named) == ADDR_EXPR && !Gimple::derived_from(named)) {
                named = null_pointer_node;
                update_stmt(mark);
                freed = true;
            }
        }
    }
    if (freed)
        execute_update_addresses_taken();
}

/* Returns whether the function has both calls and locals in memory. */
bool apply_rule(function *body, Stage stage, bool fences) {
    if (stage == Stage::first)
        follow_asm_gotos(body);
    std::vector<gimple *> old_marks, guards;
    bool has_safepoint = false;
    basic_block block;
    FOR_EACH_BB_FN(block, body) {
        for (gimple_stmt_iterator place = gsi_start_bb(block); !gsi_end_p(place); gsi_next(&place)) {
            gimple *statement = gsi_stmt(place);
            if (is_open_mark(statement))
                old_marks.push_back(statement);
            else if (is_gimple_call(statement) && calls_one_of(statement, {tenure::GUARD}))
                guards.push_back(statement);
            else
                has_safepoint = has_safepoint || may_be_safepoint(statement);
            if (stage == Stage::last && is_gimple_call(statement) && may_be_safepoint(statement))
                keep_result_on_stack(as_a<gcall *>(statement));
        }
    }
    for (gimple *guard : guards)
        answer_guard(guard, stage);
    free_marked_locals(old_marks);
    if (!has_safepoint) {
        std::for_each(old_marks.begin(), old_marks.end(), remove_statement);
        return false;
    }
    if (stage == Stage::first)
        keep_unions_in_memory(body);

    Gimple ir;
    Rule rule(ir, stage);
    if (stage == Stage::last) {
        keep_locals_out_of_result(body);
        FOR_EACH_BB_FN(block, body) {
            share_equal_phis(block);
        }
    }
    FOR_EACH_BB_FN(block, body) {
        describe_block(rule, block, stage);
    }
    std::for_each(old_marks.begin(), old_marks.end(), remove_statement);
    if (stage == Stage::last) {
        rule.seal(false);
        keep_scalars_in_memory(body);
        mark_register_variables(body, ir);
        mark_virtual_operands_for_renaming(body);
        return false;
    }
    rule.mark();
    bool in_memory = has_address_in_memory(body);
    if (fences && in_memory) {
        rule.fence_calls();
        mark_virtual_operands_for_renaming(body);
    }
    return in_memory;
}

/* Under -fnon-call-exceptions a volatile `asm` may throw, so a mark that was inlined leaves an edge behind.
 * Returns whether there were any. */
bool purge_edges_of_marks(function *body) {
    if (!body->can_throw_non_call_exceptions)
        return false;
    free_dominance_info(CDI_DOMINATORS); /* so that no block goes during the walk */
    bool purged = false;
    basic_block block;
    FOR_EACH_BB_FN(block, body) {
        purged |= gimple_purge_dead_eh_edges(block);
    }
    return purged;
}

const pass_data description = {GIMPLE_PASS, "tenure", OPTGROUP_NONE, TV_PLUGIN_RUN, PROP_ssa | PROP_cfg, 0, 0,
                               0,           0};

/* When an application runs, and what it leaves for the passes that follow it. */
enum class Role {
    plain, /* those passes carry no value from a store to a load, and fences would hinder the inliner */
    fenced,
    follow_up /* fenced, after a pass that takes locals out of memory, and only if there were any */
};

class KeepPointers : public gimple_opt_pass {
  public:
    KeepPointers(Stage stage, Role role) : gimple_opt_pass(description, g), stage(stage), role(role) {}

    opt_pass *clone() override {
        return new KeepPointers(stage, role);
    }

    bool gate(function *) override {
        return optimize && (role != Role::follow_up || had_locals_in_memory);
    }

    unsigned execute(function *body) override {
        had_locals_in_memory = apply_rule(body, stage, role != Role::plain);
        unsigned cleanup = purge_edges_of_marks(body) ? TODO_cleanup_cfg : 0;
        return cleanup | (need_ssa_update_p(body) ? TODO_update_ssa_only_virtuals : 0);
    }

  private:
    static bool
        had_locals_in_memory; /* at the application before, which for a follow-up saw the same function */
    Stage stage;
    Role role;
};

bool KeepPointers::had_locals_in_memory;

} // namespace

int plugin_init(plugin_name_args *plugin, plugin_gcc_version *version) {
    /* GCC's own check also compares the paths that it was configured with, which conda rewrites. */
    if (strcmp(version->basever, gcc_version.basever) || strcmp(version->datestamp, gcc_version.datestamp))
        return 1;
#ifdef flag_assume_sane_operators_new_delete /* a replacement may reach a safepoint, which reads every local \
                                              */
    flag_assume_sane_operators_new_delete = 0;
#endif
    constexpr int EVERY_INSTANCE = 0;
    register_pass_info places[] = {
        {new RefuseHiddenLocals, "omplower", 1, PASS_POS_INSERT_BEFORE},
        {new KeepPointers(Stage::first, Role::plain), "ssa", 1, PASS_POS_INSERT_AFTER},
        /* After the early inliner, which itself takes locals out of memory. */
        {new KeepPointers(Stage::again, Role::fenced), "ccp", 1, PASS_POS_INSERT_BEFORE},
        {new KeepPointers(Stage::again, Role::follow_up), "ccp", 1, PASS_POS_INSERT_AFTER},
        {new KeepAddressesWhole, "esra", 1, PASS_POS_INSERT_BEFORE},
        {new KeepPointers(Stage::again, Role::follow_up), "ealias", 1, PASS_POS_INSERT_AFTER},
        {new KeepPointers(Stage::again, Role::plain), "fre", 1, PASS_POS_INSERT_AFTER},
        {new KeepParametersWhole, "release_ssa", 1, PASS_POS_INSERT_BEFORE},
        /* After the main inliner. */
        {new KeepPointers(Stage::again, Role::fenced), "ehdisp", 1, PASS_POS_INSERT_AFTER},
        {new KeepPointers(Stage::again, Role::follow_up), "cunrolli", 1, PASS_POS_INSERT_BEFORE},
        {new KeepPointers(Stage::again, Role::follow_up), "retslot", 1, PASS_POS_INSERT_AFTER},
        {new KeepPointers(Stage::again, Role::fenced), "sra", 1, PASS_POS_INSERT_BEFORE},
        {new KeepAddressesWhole, "sra", 1, PASS_POS_INSERT_BEFORE},
        {new KeepPointers(Stage::again, Role::follow_up), "sra", 1, PASS_POS_INSERT_AFTER},
        {new KeepPointers(Stage::again, Role::follow_up), "laddress", 1, PASS_POS_INSERT_AFTER},
        /* Ahead of the sanitizers and the loop optimiser. -Og has an instance of its own. */
        {new KeepPointers(Stage::last, Role::plain), "sancov", EVERY_INSTANCE, PASS_POS_INSERT_BEFORE},
        {new KeepAggregatesInMemory, "optimized", 1, PASS_POS_INSERT_AFTER},
    };
    for (register_pass_info &place : places)
        register_callback(plugin->base_name, PLUGIN_PASS_MANAGER_SETUP, nullptr, &place);
    register_callback(plugin->base_name, PLUGIN_START_UNIT, refuse_flags, nullptr);
    register_callback(plugin->base_name, PLUGIN_FINISH_DECL, note_declaration, nullptr);
    register_callback(plugin->base_name, PLUGIN_PRE_GENERICIZE, keep_named_result_local, nullptr);
    return 0;
}
