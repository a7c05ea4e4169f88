/* The rule's view of a function in GIMPLE. It follows GCC's headers. */
#pragma once

#include "gcc_asm.hpp"
#include "rule.hpp"

namespace {

using tenure::Origin;

bool is_pointer(tree value) {
    return POINTER_TYPE_P(TREE_TYPE(value));
}

bool is_word(tree value) {
    tree type = TREE_TYPE(value);
    return (POINTER_TYPE_P(type) || INTEGRAL_TYPE_P(type)) && TYPE_PRECISION(type) == POINTER_SIZE;
}

/* Whether it is an integer of a word or more, or a vector of words. */
bool is_integer(tree value) {
    tree type = TREE_TYPE(value);
    return VECTOR_TYPE_P(type) ? is_word(type)
                               : INTEGRAL_TYPE_P(type) && TYPE_PRECISION(type) >= POINTER_SIZE;
}

unsigned lane_bits(tree value) {
    tree type = TREE_TYPE(value);
    return TYPE_PRECISION(VECTOR_TYPE_P(type) ? TREE_TYPE(type) : type);
}

gassign *assignment_of(tree value) {
    return TREE_CODE(value) == SSA_NAME ? dyn_cast<gassign *>(SSA_NAME_DEF_STMT(value)) : nullptr;
}

bool calls_one_of(gimple *call, std::initializer_list<const char *> prefixes) {
    tree callee = gimple_call_fndecl(call);
    return callee && DECL_NAME(callee) &&
           std::any_of(prefixes.begin(), prefixes.end(), [&](const char *prefix) {
               return !strncmp(IDENTIFIER_POINTER(DECL_NAME(callee)), prefix, strlen(prefix));
           });
}

bool is_atomic(gimple *call) {
    return calls_one_of(call, {"__atomic_", "__sync_"});
}

/* An atomic operation on more than a word is left to a library, which may wait for a lock. */
bool may_take_lock(tree builtin) {
    for (auto code : {BUILT_IN_ATOMIC_LOAD, BUILT_IN_ATOMIC_STORE, BUILT_IN_ATOMIC_EXCHANGE,
                      BUILT_IN_ATOMIC_COMPARE_EXCHANGE})
        if (fndecl_built_in_p(builtin, code))
            return true;
    return strstr(IDENTIFIER_POINTER(DECL_NAME(builtin)), "_16");
}

/* Many of GIMPLE's calls stand for instructions, or for functions that neither call back nor sleep. */
bool is_quiet_builtin(gimple *call) {
    tree callee = gimple_call_fndecl(call);
    if (!callee || !fndecl_built_in_p(callee))
        return false;
    if (is_atomic(call))
        return !may_take_lock(callee);
    return is_inexpensive_builtin(callee) || gimple_call_flags(call) & ECF_PURE ||
           calls_one_of(call, {"mem", "__builtin_mem", "__builtin___mem", "__builtin_stack_"});
}

bool is_open_mark(gimple *statement) {
    gasm *assembly = dyn_cast<gasm *>(statement);
    return assembly && !strcmp(gimple_asm_string(assembly), tenure::OPEN_MARK);
}

bool may_be_system_call(gasm *assembly) {
    return *gimple_asm_string(assembly) && gimple_asm_clobbers_memory_p(assembly) && !is_open_mark(assembly);
}

bool may_be_safepoint(gimple *statement) {
    if (gasm *assembly = dyn_cast<gasm *>(statement))
        return may_be_system_call(assembly) && !gimple_asm_nlabels(assembly);
    return is_gimple_call(statement) && !gimple_call_internal_p(statement) &&
           !(gimple_call_flags(statement) & ECF_CONST) && !is_quiet_builtin(statement);
}

bool returns_twice(gimple *statement) {
    return statement && is_gimple_call(statement) && gimple_call_flags(statement) & ECF_RETURNS_TWICE;
}

void remove_statement(gimple *statement) {
    gimple_stmt_iterator place = gsi_for_stmt(statement);
    unlink_stmt_vdef(statement);
    gsi_remove(&place, true);
    release_defs(statement);
}

class Gimple {
  public:
    using Value = tree;
    using Statement = gimple *;
    using Block = basic_block;

    static tree derived_from(tree value) {
        if (TREE_CODE(value) == ADDR_EXPR) {
            tree object = get_base_address(TREE_OPERAND(value, 0));
            return object && TREE_CODE(object) == MEM_REF ? TREE_OPERAND(object, 0) : nullptr;
        }
        if (TREE_CODE(value) != SSA_NAME)
            return nullptr;
        if (gimple_call_builtin_p(SSA_NAME_DEF_STMT(value), BUILT_IN_ASSUME_ALIGNED))
            return gimple_call_arg(SSA_NAME_DEF_STMT(value), 0);
        gassign *step = assignment_of(value);
        bool derives = step && (gimple_assign_rhs_code(step) == POINTER_PLUS_EXPR ||
                                gimple_assign_rhs_code(step) == ADDR_EXPR || is_copy(value));
        return derives ? gimple_assign_rhs1(step) : nullptr;
    }

    static bool is_copy(tree value) {
        gassign *step = assignment_of(value);
        return step &&
               (gimple_assign_ssa_name_copy_p(step) || CONVERT_EXPR_CODE_P(gimple_assign_rhs_code(step))) &&
               is_word(gimple_assign_rhs1(step));
    }

    static bool has_pointer_type(tree value) {
        return POINTER_TYPE_P(TREE_TYPE(value));
    }

    static bool is_wide(tree value) {
        return VECTOR_TYPE_P(TREE_TYPE(value)) || lane_bits(value) > POINTER_SIZE;
    }

    /* The operands, if `word` is a sum, a difference, a masking or an exact quotient. */
    static std::vector<tree> terms(tree word) {
        gassign *step = assignment_of(word);
        switch (step ? gimple_assign_rhs_code(step) : ERROR_MARK) {
        case PLUS_EXPR:
        case MINUS_EXPR:
        case BIT_AND_EXPR:
        case BIT_IOR_EXPR:
        case BIT_XOR_EXPR:
        case EXACT_DIV_EXPR:
            return {gimple_assign_rhs1(step), gimple_assign_rhs2(step)};
        case NEGATE_EXPR:
        case BIT_NOT_EXPR:
            return {gimple_assign_rhs1(step)};
        default:
            return {};
        }
    }

    /* Whether it is widened, or is the source's own distance between two pointers into one object. */
    static bool is_number(tree word) {
        gassign *step = assignment_of(word);
        if (step && gimple_assign_rhs_code(step) == POINTER_DIFF_EXPR)
            return true;
        return step && CONVERT_EXPR_CODE_P(gimple_assign_rhs_code(step)) &&
               lane_bits(gimple_assign_rhs1(step)) <= tenure::NARROW_BITS;
    }

    /* All that this function returns, if `word` is the result of its call to itself. */
    static std::vector<tree> returned_by_recursion(tree word) {
        gimple *call = SSA_NAME_DEF_STMT(word);
        std::vector<tree> values;
        if (!is_gimple_call(call) || gimple_call_fndecl(call) != current_function_decl)
            return values;
        basic_block end = EXIT_BLOCK_PTR_FOR_FN(cfun);
        for (unsigned i = 0; i < EDGE_COUNT(end->preds); i++) {
            greturn *last = safe_dyn_cast<greturn *>(gsi_stmt(gsi_last_nondebug_bb(EDGE_PRED(end, i)->src)));
            if (!last || !gimple_return_retval(last) || !is_gimple_val(gimple_return_retval(last)))
                return {};
            values.push_back(gimple_return_retval(last));
        }
        return values;
    }

    static Origin origin(tree value) {
        if (TREE_CODE(value) != SSA_NAME)
            return Origin::not_heap;
        if (SSA_NAME_IS_DEFAULT_DEF(value))
            return ssa_undefined_value_p(value, false) ? Origin::not_heap : Origin::opaque;
        gimple *definition = SSA_NAME_DEF_STMT(value);
        if (is_a<gphi *>(definition)) /* nothing can be put on an abnormal edge, so that merge gets no twin */
            return bb_has_abnormal_pred(gimple_bb(definition)) ? Origin::opaque : Origin::merged;
        if (is_gimple_call(definition)) {
            if (gimple_alloca_call_p(definition))
                return Origin::not_heap;
            bool understood = gimple_call_internal_p(definition) ||
                              gimple_call_flags(definition) & ECF_CONST ||
                              gimple_call_return_flags(as_a<gcall *>(definition)) & ERF_RETURNS_ARG ||
                              (gimple_call_builtin_p(definition) && !is_atomic(definition));
            return understood ? Origin::computed : Origin::opaque;
        }
        return is_gimple_assign(definition) ? origin_of_assignment(definition) : Origin::opaque;
    }

    static std::vector<tree> inputs(tree merge) {
        gimple *definition = SSA_NAME_DEF_STMT(merge);
        std::vector<tree> values;
        if (gphi *phi = dyn_cast<gphi *>(definition))
            for (unsigned i = 0; i < gimple_phi_num_args(phi); i++)
                values.push_back(gimple_phi_arg_def(phi, i));
        else /* its last two operands */
            for (unsigned i = gimple_num_ops(definition) - 2; i < gimple_num_ops(definition); i++)
                values.push_back(gimple_op(definition, i));
        return values;
    }

    /* In reverse postorder. The phis of a block are together, and each other merge is alone. */
    static std::vector<std::vector<tree>> merges() {
        std::vector<int> order(static_cast<size_t>(n_basic_blocks_for_fn(cfun)));
        order.resize(static_cast<size_t>(pre_and_rev_post_order_compute(nullptr, order.data(), false)));
        std::vector<std::vector<tree>> groups;
        for (int index : order) {
            basic_block block = BASIC_BLOCK_FOR_FN(cfun, index);
            std::vector<tree> phis;
            for (gphi_iterator place = gsi_start_phis(block); !gsi_end_p(place); gsi_next(&place))
                if (is_merged_word(gimple_phi_result(place.phi())))
                    phis.push_back(gimple_phi_result(place.phi()));
            if (!phis.empty())
                groups.push_back(phis);
            for (gimple_stmt_iterator place = gsi_start_bb(block); !gsi_end_p(place); gsi_next(&place))
                if (is_gimple_assign(gsi_stmt(place)) && is_choice(gsi_stmt(place)) &&
                    is_merged_word(gimple_assign_lhs(gsi_stmt(place))))
                    groups.push_back({gimple_assign_lhs(gsi_stmt(place))});
        }
        return groups;
    }

    static tree new_twin(tree merge) {
        gimple *definition = SSA_NAME_DEF_STMT(merge);
        tree twin = make_ssa_name(TREE_TYPE(merge));
        if (is_a<gphi *>(definition)) {
            create_phi_node(twin, gimple_bb(definition));
            return twin;
        }
        gimple_stmt_iterator place = gsi_for_stmt(definition);
        tree_code code = gimple_assign_rhs_code(definition);
        tree first = gimple_assign_rhs1(definition), condition = first;
        if (code != COND_EXPR) {
            condition = make_ssa_name(boolean_type_node);
            gsi_insert_before(&place,
                              gimple_build_assign(condition, code == MIN_EXPR ? LT_EXPR : GT_EXPR, first,
                                                  gimple_assign_rhs2(definition)),
                              GSI_SAME_STMT);
        } else if (COMPARISON_CLASS_P(first)) {
            condition = copy_node(first);
        }
        tree null = build_zero_cst(TREE_TYPE(merge));
        gsi_insert_before(&place, gimple_build_assign(twin, COND_EXPR, condition, null, null), GSI_SAME_STMT);
        return twin;
    }

    static void set_inputs(tree twin, const std::vector<tree> &values) {
        gimple *definition = SSA_NAME_DEF_STMT(twin);
        for (unsigned i = 0; i < values.size(); i++) {
            tree value = values[i] ? values[i] : build_zero_cst(TREE_TYPE(twin));
            if (!useless_type_conversion_p(TREE_TYPE(twin), TREE_TYPE(value)))
                value = copy_as(TREE_TYPE(twin), value);
            if (gphi *phi = dyn_cast<gphi *>(definition))
                add_phi_arg(phi, value, gimple_phi_arg_edge(phi, i), UNKNOWN_LOCATION);
            else
                gimple_set_op(definition, 2 + i, value);
        }
        update_stmt(definition);
    }

    /* The names that meet on an abnormal edge share a register, so none may be made to live longer. */
    static tree with_own_lifetime(tree value) {
        return SSA_NAME_OCCURS_IN_ABNORMAL_PHI(value) ? copy_as(TREE_TYPE(value), value) : value;
    }

    static basic_block block_of(tree value) {
        return gimple_bb(SSA_NAME_DEF_STMT(value));
    }

    static bool precedes(tree value, gimple *statement) {
        gimple *definition = SSA_NAME_DEF_STMT(value);
        return is_a<gphi *>(definition) ? !returns_twice(statement)
                                        : gimple_uid(definition) < gimple_uid(statement);
    }

    template <typename Visit> static void for_each_predecessor(basic_block block, Visit visit) {
        for (unsigned i = 0; i < EDGE_COUNT(block->preds); i++)
            visit(EDGE_PRED(block, i)->src);
    }

    static basic_block only_successor(basic_block block) {
        return single_succ_p(block) ? single_succ(block) : nullptr;
    }

    /* What goes on an edge waits until here, since splitting the edge would renumber a phi's inputs. */
    static void settle() {
        gsi_commit_edge_inserts();
    }

    static bool is_pure(gimple *call) {
        return is_gimple_call(call) && gimple_call_flags(call) & ECF_PURE;
    }

    static void fence_ahead(gimple *call) {
        insert_before(call, new_asm(tenure::OPEN_MARK, nullptr, nullptr, true));
    }

    static bool has_room_ahead(gimple *call) {
        return !is_a<glabel *>(call) && !returns_twice(call);
    }

    static void mark_ahead(gimple *call, tree word) {
        insert_before(call, new_open_mark(word));
    }

    static void mark_at_birth(tree word) {
        if (edge onward = insert_after_definition(word, new_open_mark(word)))
            gsi_commit_one_edge_insert(onward, nullptr);
    }

    void store_ahead(gimple *call, tree word) {
        tree &slot = slots[word];
        if (!slot) {
            slot = create_tmp_var(build_qualified_type(TREE_TYPE(word), TYPE_QUAL_VOLATILE));
            TREE_THIS_VOLATILE(slot) = true;
            TREE_SIDE_EFFECTS(slot) = true; /* which is what keeps it out of registers */
        }
        insert_before(call, gimple_build_assign(slot, word));
    }

    /* GCC takes an `asm` that clobbers memory to read and write all of it, whatever it knows of aliasing. */
    static void stop_accesses_crossing(gimple *call) {
        if (has_room_ahead(call))
            insert_before(call, new_asm("", nullptr, nullptr, true));
    }

    /* "g" takes a pointer wherever it lies, so a mark costs no instruction. */
    void mark_after(gimple *call, const std::vector<tree> &values, bool sealed) {
        constexpr size_t MOST_OPERANDS = 16;
        for (size_t first = 0; first < values.size(); first += MOST_OPERANDS) {
            vec<tree, va_gc> *inputs = nullptr;
            for (size_t i = first; i < values.size() && i < first + MOST_OPERANDS; i++)
                vec_safe_push(inputs, operand("g", values[i]));
            gasm *mark = new_asm(sealed ? "" : tenure::OPEN_MARK, inputs, nullptr, sealed);
            gimple_set_location(mark, gimple_location(call));
            marks.insert(mark);
            if (edge onward = insert_after(call, mark))
                gsi_commit_one_edge_insert(onward, nullptr);
        }
    }

    void hide(tree value) {
        if (!SSA_NAME_OCCURS_IN_ABNORMAL_PHI(value))
            make_opaque(value, true);
    }

    void hide_from_marks(tree value) {
        make_opaque(value, false);
    }

  private:
    static bool is_choice(gimple *assignment) {
        tree_code code = gimple_assign_rhs_code(assignment);
        return code == COND_EXPR || code == MIN_EXPR || code == MAX_EXPR;
    }

    static bool is_merged_word(tree value) {
        return is_word(value) && origin(value) == Origin::merged;
    }

    static Origin origin_of_assignment(gimple *definition) {
        tree source = gimple_assign_rhs1(definition);
        if (is_choice(definition))
            return is_pointer(gimple_assign_lhs(definition)) ? Origin::merged : Origin::computed;
        if (!gimple_assign_single_p(definition))
            return Origin::computed;
        if (is_gimple_min_invariant(source))
            return Origin::not_heap;
        if (gimple_has_volatile_ops(definition))
            return Origin::opaque;
        tree whole = get_base_address(source);
        if (whole && TREE_CODE(whole) == SSA_NAME)
            return Origin::unpacked;
        if (whole && TREE_READONLY(whole) &&
            !auto_var_p(whole)) /* the register allocator may load it again */
            return Origin::computed;
        /* A small struct gets registers unless it is read after a call. */
        bool in_registers =
            whole && auto_var_p(whole) && AGGREGATE_TYPE_P(TREE_TYPE(whole)) && DECL_MODE(whole) != BLKmode;
        return in_registers ? Origin::computed : Origin::loaded;
    }

    static gasm *new_open_mark(tree word) {
        vec<tree, va_gc> *inputs = nullptr;
        vec_safe_push(inputs, operand("g", word));
        return new_asm(tenure::OPEN_MARK, inputs, nullptr, false);
    }

    static void insert_before(gimple *later, gimple *statement) {
        gimple_stmt_iterator place = gsi_for_stmt(later);
        gsi_insert_before(&place, statement, GSI_SAME_STMT);
    }

    /* These two return the edge that the statement waits on, if any. */
    static edge insert_after(gimple *earlier, gimple *statement) {
        basic_block block = gimple_bb(earlier);
        if (is_a<gphi *>(earlier) || is_a<glabel *>(earlier)) {
            gimple_stmt_iterator place = gsi_start_nondebug_after_labels_bb(block);
            if (returns_twice(gsi_stmt(place))) /* which must come first */
                return insert_after(gsi_stmt(place), statement);
            place = gsi_after_labels(block);
            gsi_insert_before(&place, statement, GSI_SAME_STMT);
        } else if (!stmt_ends_bb_p(earlier)) {
            gimple_stmt_iterator place = gsi_for_stmt(earlier);
            gsi_insert_after(&place, statement, GSI_SAME_STMT);
        } else if (edge onward = find_fallthru_edge(block->succs)) {
            gsi_insert_on_edge(onward, statement);
            return onward;
        }
        return nullptr;
    }

    static edge insert_after_definition(tree value, gimple *statement) {
        if (!SSA_NAME_IS_DEFAULT_DEF(value)) {
            gimple *definition = SSA_NAME_DEF_STMT(value);
            if (!gimple_bb(definition)) /* a copy that itself waits on an edge */
                return insert_after_definition(gimple_assign_rhs1(definition), statement);
            return insert_after(definition, statement);
        }
        edge entry = single_succ_edge(ENTRY_BLOCK_PTR_FOR_FN(cfun));
        gsi_insert_on_edge(entry, statement);
        return entry;
    }

    static tree copy_as(tree type, tree value) {
        tree copy = make_ssa_name(type);
        insert_after_definition(value, type == TREE_TYPE(value) ? gimple_build_assign(copy, value)
                                                                : gimple_build_assign(copy, NOP_EXPR, value));
        return copy;
    }

    static basic_block block_of_use(use_operand_p use) {
        gphi *phi = dyn_cast<gphi *>(USE_STMT(use));
        return phi ? gimple_phi_arg_edge(phi, PHI_ARG_INDEX_FROM_USE(use))->src : gimple_bb(USE_STMT(use));
    }

    void make_opaque(tree value, bool for_every_use) {
        tree hidden = make_ssa_name(TREE_TYPE(value));
        if (POINTER_TYPE_P(TREE_TYPE(value)) && SSA_NAME_PTR_INFO(value))
            duplicate_ssa_name_ptr_info(hidden, SSA_NAME_PTR_INFO(value));
        std::vector<gimple *> users;
        imm_use_iterator uses;
        use_operand_p use;
        FOR_EACH_IMM_USE_FAST(use, uses, value) {
            if (for_every_use || marks.count(USE_STMT(use)))
                users.push_back(USE_STMT(use));
        }
        vec<tree, va_gc> *inputs = nullptr;
        vec_safe_push(inputs, operand("0", value));
        gasm *copy = new_asm("", inputs, hidden, false);
        if (edge onward = insert_after_definition(value, copy))
            gsi_commit_one_edge_insert(onward, nullptr);
        /* If the definition can throw, its landing pad does not come after the copy. */
        bool may_throw = !SSA_NAME_IS_DEFAULT_DEF(value) && block_of(value) && gimple_bb(copy) &&
                         stmt_ends_bb_p(SSA_NAME_DEF_STMT(value));
        bool had_dominators = dom_info_available_p(CDI_DOMINATORS);
        if (may_throw)
            calculate_dominance_info(CDI_DOMINATORS);
        for (gimple *user : users) {
            ssa_op_iter operands;
            FOR_EACH_PHI_OR_STMT_USE(use, user, operands, SSA_OP_USE) {
                if (USE_FROM_PTR(use) == value &&
                    (!may_throw || dominated_by_p(CDI_DOMINATORS, block_of_use(use), gimple_bb(copy))))
                    SET_USE(use, hidden);
            }
            update_stmt(user);
        }
        if (!had_dominators)
            free_dominance_info(CDI_DOMINATORS);
    }

    std::unordered_set<gimple *> marks;
    std::unordered_map<tree, tree> slots;
};

} // namespace
