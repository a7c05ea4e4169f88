/* Keeps the structs and unions that are locals whole and on the stack. It follows GCC's headers. */
#pragma once

#include "gcc_asm.hpp"

namespace {

template <typename Test> bool any_field(tree type, Test test) {
    if (RECORD_OR_UNION_TYPE_P(type))
        for (tree field = TYPE_FIELDS(type); field; field = DECL_CHAIN(field))
            if (TREE_CODE(field) == FIELD_DECL && DECL_FIELD_BIT_OFFSET(field) && test(field))
                return true;
    return false;
}

/* An aligned array of bytes may be storage for anything. */
bool may_hold_address(tree type) {
    tree element = strip_array_types(type);
    if (RECORD_OR_UNION_TYPE_P(element))
        return TYPE_ALIGN(element) >= POINTER_SIZE && any_field(element, [](tree field) {
                   return !DECL_VIRTUAL_P(field) && may_hold_address(TREE_TYPE(field));
               });
    if (VECTOR_TYPE_P(element))
        element = TREE_TYPE(element);
    return (POINTER_TYPE_P(element) || INTEGRAL_TYPE_P(element)) &&
           (TYPE_PRECISION(element) >= POINTER_SIZE ||
            (TREE_CODE(type) == ARRAY_TYPE && TYPE_PRECISION(element) == BITS_PER_UNIT));
}

/* Whether some part of it starts or ends within a word. */
bool divides_words(tree type) {
    if (TREE_CODE(type) == ARRAY_TYPE || TREE_CODE(type) == COMPLEX_TYPE || VECTOR_TYPE_P(type))
        return divides_words(TREE_TYPE(type));
    if (!RECORD_OR_UNION_TYPE_P(type))
        return int_size_in_bytes(type) * BITS_PER_UNIT < POINTER_SIZE;
    return any_field(type, [](tree field) {
        tree offset = bit_position(field);
        return !tree_fits_uhwi_p(offset) || tree_to_uhwi(offset) % POINTER_SIZE || DECL_BIT_FIELD(field) ||
               divides_words(TREE_TYPE(field));
    });
}

bool has_divided_address(tree type) {
    type = strip_array_types(type);
    if (TREE_CODE(type) == UNION_TYPE)
        return may_hold_address(type) && divides_words(type);
    return any_field(type, [](tree field) { return has_divided_address(TREE_TYPE(field)); });
}

template <typename Visit> void for_each_local(function *body, Visit visit) {
    for (tree parameter = DECL_ARGUMENTS(body->decl); parameter; parameter = DECL_CHAIN(parameter))
        visit(parameter);
    for (unsigned i = 0; i < vec_safe_length(body->local_decls); i++)
        if (auto_var_in_fn_p((*body->local_decls)[i], body->decl))
            visit((*body->local_decls)[i]);
    if (aggregate_value_p(DECL_RESULT(body->decl), body->decl))
        visit(DECL_RESULT(body->decl));
}

bool has_address_in_memory(function *body) {
    bool found = false;
    for_each_local(body, [&](tree local) {
        found = found || (!is_gimple_reg(local) && may_hold_address(TREE_TYPE(local)));
    });
    return found;
}

/* Scalar replacement may carry a union's address as the narrow fields of another member. It leaves alone a
 * local whose address has escaped. */
void keep_unions_in_memory(function *body) {
    for_each_local(body, [&](tree local) {
        if (DECL_HAS_VALUE_EXPR_P(local) || (VAR_P(local) && DECL_HARD_REGISTER(local)) ||
            !has_divided_address(TREE_TYPE(local)))
            return;
        TREE_ADDRESSABLE(local) = true;
        vec<tree, va_gc> *inputs = nullptr;
        vec_safe_push(inputs, operand("g", build_fold_addr_expr(local)));
        gsi_insert_on_edge_immediate(single_succ_edge(ENTRY_BLOCK_PTR_FOR_FN(body)),
                                     new_asm("", inputs, nullptr, false));
    });
}

/* C++ may build a function's named result in the caller's place for it, which `new` puts off the stack. The
 * language leaves that to the compiler, so the variable stays a local and is moved when it is returned. */
void keep_named_result_local(void *function, void *) {
    if (lang_GNU_CXX() && cfun && cfun->decl == function && cfun->language && current_function_return_value &&
        may_hold_address(TREE_TYPE(DECL_RESULT(cfun->decl))))
        current_function_return_value = error_mark_node; /* as when two variables are returned */
}

/* A late pass does the same in any language, unless the result has a name. */
void keep_locals_out_of_result(function *body) {
    tree result = DECL_RESULT(body->decl);
    if (!DECL_NAME(result) && AGGREGATE_TYPE_P(TREE_TYPE(result)) && may_hold_address(TREE_TYPE(result)))
        DECL_NAME(result) = get_identifier("<retval>");
}

/* In `*block = make(t)` the result is a temporary, which a pass may have replaced by the block. */
void keep_result_on_stack(gcall *call) {
    tree result = gimple_call_lhs(call);
    if (result && gimple_call_return_slot_opt_p(call) && !TREE_ADDRESSABLE(TREE_TYPE(result)) &&
        may_hold_address(TREE_TYPE(result)) && !variably_modified_type_p(TREE_TYPE(result), NULL_TREE) &&
        !auto_var_in_fn_p(get_base_address(result), current_function_decl))
        gimple_call_set_return_slot_opt(call, false);
}

} // namespace
