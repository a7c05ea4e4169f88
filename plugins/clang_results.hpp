/* Clang may build a function's named result in the caller's place for it, which C++'s `new` puts off the
 * stack. The language leaves that to the compiler, so the variable stays a local and is moved when it is
 * returned. */
#pragma once

#include <clang/AST/ASTConsumer.h>
#include <clang/AST/ASTContext.h>
#include <clang/AST/DeclFriend.h>
#include <clang/AST/DeclTemplate.h>

namespace {

/* It sees each function before the code generator does. */
class KeepNamedResultsLocal : public clang::ASTConsumer {
    bool HandleTopLevelDecl(clang::DeclGroupRef group) override {
        for (clang::Decl *declaration : group)
            visit(declaration);
        return true;
    }

    void HandleInlineFunctionDefinition(clang::FunctionDecl *function) override {
        visit(function);
    }

    void HandleTagDeclDefinition(clang::TagDecl *type) override {
        if (llvm::isa<clang::ClassTemplateSpecializationDecl>(type))
            instances.push_back(type);
    }

    /* A lambda outside any function belongs to its namespace or class, and its code is made last. */
    void HandleTranslationUnit(clang::ASTContext &file) override {
        visit(file.getTranslationUnitDecl());
        for (clang::Decl *instance : instances)
            visit(instance);
    }

    static bool is_standard(const clang::RecordDecl *record, llvm::StringRef name) {
        return record && record->isInStdNamespace() && record->getIdentifier() && record->getName() == name;
    }

    /* A standard string or vector points only at itself, or at what its std::allocator gave it. */
    static bool owns_its_memory(const clang::RecordDecl *record) {
        const auto *instance = llvm::dyn_cast<clang::ClassTemplateSpecializationDecl>(record);
        return instance && (is_standard(record, "basic_string") || is_standard(record, "vector")) &&
               is_standard(instance->getTemplateArgs().asArray().back().getAsType()->getAsRecordDecl(),
                           "allocator");
    }

    /* An array of bytes may be storage for anything. */
    static bool has_room_for_address(clang::QualType type, const clang::ASTContext &context) {
        clang::QualType element = context.getBaseElementType(type);
        if (const auto *atomic = element->getAs<clang::AtomicType>())
            return has_room_for_address(atomic->getValueType(), context);
        if (const auto *lanes = element->getAs<clang::VectorType>())
            element = lanes->getElementType();
        const clang::RecordDecl *record = element->getAsRecordDecl();
        if (!record)
            return element->hasPointerRepresentation() ||
                   (element->isIntegralOrEnumerationType() &&
                    (context.getTypeSize(element) >= 64 ||
                     (type->isArrayType() && context.getTypeSize(element) == 8)));
        if (owns_its_memory(record))
            return false;
        auto holds = [&](clang::QualType part) { return has_room_for_address(part, context); };
        const auto *derived = llvm::dyn_cast<clang::CXXRecordDecl>(record);
        return llvm::any_of(record->fields(), [&](const auto *field) { return holds(field->getType()); }) ||
               (derived &&
                llvm::any_of(derived->bases(), [&](const auto &base) { return holds(base.getType()); }));
    }

    /* Only the alignment of the whole counts, since a member may be better aligned than its type. */
    static bool may_hold_address(clang::QualType type, const clang::ASTContext &context) {
        return context.getTypeAlign(type) >= 64 && has_room_for_address(type, context);
    }

    static void visit(clang::Decl *declaration) {
        if (!declaration || declaration->isInvalidDecl())
            return;
        if (auto *variable = llvm::dyn_cast<clang::VarDecl>(declaration)) {
            if (variable->isNRVOVariable() && !variable->getType()->isDependentType() &&
                may_hold_address(variable->getType(), variable->getASTContext()))
                variable->setNRVOVariable(false);
        } else if (auto *befriended = llvm::dyn_cast<clang::FriendDecl>(declaration)) {
            visit(befriended->getFriendDecl());
        } else if (auto *scope = llvm::dyn_cast<clang::DeclContext>(declaration)) {
            if (!scope->isDependentContext())
                for (clang::Decl *member : scope->noload_decls())
                    visit(member);
        }
    }

    llvm::SmallVector<clang::Decl *> instances;
};

} // namespace
