/* Makes the empty `asm` statements that the plugin inserts. It follows GCC's headers. */
#pragma once

namespace {

tree text(const char *characters) {
    return build_string(static_cast<unsigned>(strlen(characters) + 1), characters);
}

tree operand(const char *constraint, tree value) {
    return build_tree_list(build_tree_list(NULL_TREE, text(constraint)), value);
}

gasm *new_asm(const char *instructions, vec<tree, va_gc> *inputs, tree output, bool clobbers_memory) {
    vec<tree, va_gc> *outputs = nullptr, *clobbers = nullptr;
    if (output)
        vec_safe_push(outputs, operand("=r", output));
    if (clobbers_memory)
        vec_safe_push(clobbers, build_tree_list(NULL_TREE, text("memory")));
    gasm *assembly = gimple_build_asm_vec(instructions, inputs, outputs, clobbers, nullptr);
    gimple_asm_set_volatile(assembly, true);
    if (output)
        SSA_NAME_DEF_STMT(output) = assembly;
        /* It may name a pointer that has no value yet, or has been freed. */
#if GCCPLUGIN_VERSION_MAJOR < 12
    gimple_set_no_warning(assembly, true);
#else
    suppress_warning(assembly);
#endif
    return assembly;
}

} // namespace
