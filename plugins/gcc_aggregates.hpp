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

/* An array of bytes may be storage for anything. A part that `is_exempt` holds none. */
bool has_room_for_address(tree type, bool (*is_exempt)(tree) = nullptr) {
    tree element = strip_array_types(type);
    if (RECORD_OR_UNION_TYPE_P(element))
        return !(is_exempt && is_exempt(element)) && any_field(element, [&](tree field) {
            return !DECL_VIRTUAL_P(field) && has_room_for_address(TREE_TYPE(field), is_exempt);
        });
    if (VECTOR_TYPE_P(element))
        element = TREE_TYPE(element);
    return (POINTER_TYPE_P(element) || INTEGRAL_TYPE_P(element)) &&
           (TYPE_PRECISION(element) >= POINTER_SIZE ||
            (TREE_CODE(type) == ARRAY_TYPE && TYPE_PRECISION(element) == BITS_PER_UNIT));
}

/* Only the alignment of the whole counts, since a member may be better aligned than its type. */
bool may_hold_address(tree type, bool (*is_exempt)(tree) = nullptr) {
    return (TYPE_ALIGN(type) >= POINTER_SIZE || !RECORD_OR_UNION_TYPE_P(strip_array_types(type))) &&
           has_room_for_address(type, is_exempt);
}

/* Whether a member or a variable has room for an address, and is aligned for one though its type is not. */
bool is_aligned_storage(tree declaration) {
    tree type = TREE_TYPE(declaration);
    return DECL_ALIGN(declaration) >= POINTER_SIZE && TYPE_ALIGN(type) < POINTER_SIZE &&
           has_room_for_address(type);
}

/* Whether some part of it starts or ends within a word, or has one as a floating-point number. */
bool divides_words(tree type) {
    if (TREE_CODE(type) == ARRAY_TYPE || TREE_CODE(type) == COMPLEX_TYPE || VECTOR_TYPE_P(type))
        return divides_words(TREE_TYPE(type));
    if (!RECORD_OR_UNION_TYPE_P(type))
        return int_size_in_bytes(type) * BITS_PER_UNIT < POINTER_SIZE || SCALAR_FLOAT_TYPE_P(type);
    return any_field(type, [](tree field) {
        tree offset = bit_position(field);
        return !tree_fits_uhwi_p(offset) || tree_to_uhwi(offset) % POINTER_SIZE || DECL_BIT_FIELD(field) ||
               divides_words(TREE_TYPE(field));
    });
}

/* A member that is an aligned array of bytes is storage, much as a union is. */
bool has_divided_address(tree type) {
    type = strip_array_types(type);
    if (TREE_CODE(type) == UNION_TYPE)
        return may_hold_address(type) && divides_words(type);
    return any_field(type, [](tree field) {
        tree member = TREE_TYPE(field);
        if (TREE_CODE(member) == ARRAY_TYPE && INTEGRAL_TYPE_P(strip_array_types(member)))
            return DECL_ALIGN(field) >= POINTER_SIZE && may_hold_address(member) && divides_words(member);
        return is_aligned_storage(field) ? divides_words(member) : has_divided_address(member);
    });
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
    bool found = body->calls_alloca;
    for_each_local(body, [&](tree local) {
        found = found ||
                (!is_gimple_reg(local) && (may_hold_address(TREE_TYPE(local)) || is_aligned_storage(local)));
    });
    return found;
}

/* Scalar replacement leaves alone a local whose address an `asm` takes. */
void let_address_escape(function *body, tree local, const char *instructions) {
    TREE_ADDRESSABLE(local) = true;
    vec<tree, va_gc> *inputs = nullptr;
    vec_safe_push(inputs, operand("g", build_fold_addr_expr(local)));
    gsi_insert_on_edge_immediate(single_succ_edge(ENTRY_BLOCK_PTR_FOR_FN(body)),
                                 new_asm(instructions, inputs, nullptr, false));
}

/* Even if it is only copied whole, a union's address may be carried as the fields of another member. */
void keep_unions_in_memory(function *body) {
    for_each_local(body, [&](tree local) {
        if (!DECL_HAS_VALUE_EXPR_P(local) && !(VAR_P(local) && DECL_HARD_REGISTER(local)) &&
            has_divided_address(TREE_TYPE(local)))
            let_address_escape(body, local, "");
    });
}

bool is_standard(tree type, const char *name) {
    if (!CLASS_TYPE_P(type) || !CLASSTYPE_TEMPLATE_INFO(type) || !TYPE_NAME(TYPE_MAIN_VARIANT(type)) ||
        !id_equal(TYPE_IDENTIFIER(TYPE_MAIN_VARIANT(type)), name))
        return false;
    tree scope = TYPE_CONTEXT(TYPE_MAIN_VARIANT(type));
    while (scope && TREE_CODE(scope) == NAMESPACE_DECL && DECL_NAMESPACE_INLINE_P(scope))
        scope = DECL_CONTEXT(scope);
    return scope && TREE_CODE(scope) == NAMESPACE_DECL && DECL_NAME(scope) &&
           id_equal(DECL_NAME(scope), "std") && DECL_FILE_SCOPE_P(scope);
}

/* A standard string or vector points only at itself, or at what its std::allocator gave it. */
bool owns_its_memory(tree type) {
    if (!is_standard(type, "basic_string") && !is_standard(type, "vector"))
        return false;
    tree arguments = CLASSTYPE_TI_ARGS(type);
    return is_standard(TREE_VEC_ELT(arguments, TREE_VEC_LENGTH(arguments) - 1), "allocator");
}

/* C++ may build a function's named result in the caller's place for it, which `new` puts off the stack. The
 * language leaves that to the compiler, so the variable stays a local and is moved when it is returned. */
void keep_named_result_local(void *function, void *) {
    if (lang_GNU_CXX() && cfun && cfun->decl == function && cfun->language && current_function_return_value &&
        may_hold_address(TREE_TYPE(DECL_RESULT(cfun->decl)), owns_its_memory))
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
