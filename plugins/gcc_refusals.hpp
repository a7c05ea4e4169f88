/* Applies refusals.hpp to GIMPLE, before OpenMP is lowered. It follows GCC's headers. */
#pragma once

namespace {

bool unprotected;

void note_declaration(void *declaration, void *) {
    tree variable = static_cast<tree>(declaration);
    if (VAR_P(variable) && DECL_NAME(variable) && id_equal(DECL_NAME(variable), tenure::UNPROTECTED))
        unprotected = true;
}

/* In C and C++, an identifier is also the preprocessor's record of that name. */
bool is_macro(const char *name) {
    return (lang_GNU_C() || lang_GNU_CXX()) &&
           cpp_macro_p(CPP_HASHNODE(GCC_IDENT_TO_HT_IDENT(get_identifier(name))));
}

void refuse_flags(void *, void *) {
    if (flag_split_stack > 0)
        error_at(UNKNOWN_LOCATION, "Tenure: the collector cannot scan the stacks of %<-fsplit-stack%>");
#ifdef ix86_noreturn_no_callee_saved_registers /* ahead of a longjmp, they would be only in the jmp_buf */
    if (ix86_noreturn_no_callee_saved_registers)
        error_at(UNKNOWN_LOCATION,
                 "Tenure: %<-mnoreturn-no-callee-saved-registers%> hides pointers from the collector");
#endif
}

tenure::Pointers pointers_in(tree type) {
    type = strip_array_types(type);
    if (POINTER_TYPE_P(type) && !FUNC_OR_METHOD_TYPE_P(TREE_TYPE(type)))
        return tenure::Pointers::aligned;
    auto worst = tenure::Pointers::none;
    if (!RECORD_OR_UNION_TYPE_P(type))
        return worst;
    tree name = TYPE_IDENTIFIER(TYPE_MAIN_VARIANT(type));
    bool of_kernel = name && id_equal(name, tenure::KERNELS_STRUCT);
    for (tree field = TYPE_FIELDS(type); field; field = DECL_CHAIN(field)) {
        if (TREE_CODE(field) != FIELD_DECL || DECL_VIRTUAL_P(field) || !DECL_FIELD_BIT_OFFSET(field))
            continue;
        tree offset = bit_position(field);
        bool on_boundary =
            TYPE_ALIGN(type) >= POINTER_SIZE &&
            (tree_fits_uhwi_p(offset) ? tree_to_uhwi(offset) : DECL_ALIGN(field)) % POINTER_SIZE == 0;
        worst = std::max(worst, tenure::as_member(pointers_in(TREE_TYPE(field)), on_boundary,
                                                  of_kernel && DECL_IN_SYSTEM_HEADER(field)));
    }
    return worst;
}

void check_locals(tree first) {
    static std::unordered_set<unsigned> reported;
    for (tree local = first; local; local = DECL_CHAIN(local))
        if (auto_var_in_fn_p(local, current_function_decl) &&
            pointers_in(TREE_TYPE(local)) == tenure::Pointers::misaligned &&
            reported.insert(TYPE_UID(TYPE_MAIN_VARIANT(TREE_TYPE(local)))).second)
            error_at(DECL_SOURCE_LOCATION(local), "%s", tenure::MISALIGNED);
}

/* A task gets the address of what it shares, and a copy of the rest. */
bool copies_pointer(tree clause) {
    switch (OMP_CLAUSE_CODE(clause)) {
    case OMP_CLAUSE_SHARED:
        OMP_CLAUSE_SHARED_READONLY(clause) = false; /* or GCC would copy it after all */
        return TREE_CODE(TREE_TYPE(OMP_CLAUSE_DECL(clause))) == REFERENCE_TYPE;
    case OMP_CLAUSE_PRIVATE:
    case OMP_CLAUSE_FIRSTPRIVATE:
    case OMP_CLAUSE_LASTPRIVATE:
        return pointers_in(TREE_TYPE(OMP_CLAUSE_DECL(clause))) != tenure::Pointers::none;
    default:
        return false;
    }
}

tree check_statement(gimple_stmt_iterator *place, bool *, walk_stmt_info *) {
    gimple *statement = gsi_stmt(*place);
    if (gbind *scope = dyn_cast<gbind *>(statement)) {
        check_locals(gimple_bind_vars(scope));
    } else if (gimple_code(statement) == GIMPLE_OMP_TASK) {
        tree clause = gimple_omp_task_clauses(statement);
        while (clause && !copies_pointer(clause))
            clause = OMP_CLAUSE_CHAIN(clause);
        if (clause)
            error_at(gimple_location(statement), "%s", tenure::IN_TASK);
    }
    return NULL_TREE;
}

struct RefuseHiddenLocals : gimple_opt_pass {
    RefuseHiddenLocals()
        : gimple_opt_pass({GIMPLE_PASS, "*tenure_refusals", OPTGROUP_NONE, TV_PLUGIN_RUN, 0, 0, 0, 0, 0}, g) {
    }

    bool gate(function *) override {
        return !unprotected && !is_macro(tenure::UNPROTECTED_MACRO) && !(seen_error)(); /* not C++'s macro */
    }

    unsigned execute(function *body) override {
        check_locals(DECL_ARGUMENTS(body->decl));
        check_locals(DECL_RESULT(body->decl));
        walk_stmt_info state = {};
        walk_gimple_seq(gimple_body(body->decl), check_statement, nullptr, &state);
        return 0;
    }
};

} // namespace
