/* Applies refusals.hpp to Clang's syntax tree, which still has the types that the IR forgets. */
#pragma once

#include "refusals.hpp"

#include <clang/AST/ASTConsumer.h>
#include <clang/AST/ASTContext.h>
#include <clang/AST/DeclFriend.h>
#include <clang/AST/RecordLayout.h>
#include <clang/AST/StmtOpenMP.h>
#include <clang/Frontend/CompilerInstance.h>

namespace {

void report(clang::DiagnosticsEngine &diagnostics, clang::SourceLocation place, const char *message) {
    diagnostics.Report(place, diagnostics.getCustomDiagID(clang::DiagnosticsEngine::Error, "%0")) << message;
}

void refuse_other_stacks(clang::CompilerInstance &compiler) {
    if (compiler.getLangOpts().Sanitize.has(clang::SanitizerKind::SafeStack))
        report(compiler.getDiagnostics(), {},
               "Tenure: the collector cannot scan the stacks of -fsanitize=safe-stack");
    else if (compiler.getCodeGenOpts().EnableSegmentedStacks)
        report(compiler.getDiagnostics(), {},
               "Tenure: the collector cannot scan the stacks of -fsplit-stack");
}

class RefuseHiddenLocals : public clang::ASTConsumer {
    using Pointers = tenure::Pointers;

    /* Each instantiation of a template comes here too. Only the end of the file shows which are used. */
    bool HandleTopLevelDecl(clang::DeclGroupRef group) override {
        declarations.append(group.begin(), group.end());
        return true;
    }

    void HandleTranslationUnit(clang::ASTContext &file) override {
        context = &file;
        if (!file.getDiagnostics().hasErrorOccurred() &&
            !file.Idents.get(tenure::UNPROTECTED_MACRO).hasMacroDefinition() &&
            file.getTranslationUnitDecl()->lookup(&file.Idents.get(tenure::UNPROTECTED)).empty())
            for (const clang::Decl *declaration : declarations)
                check(declaration, false);
    }

    Pointers pointers_in(clang::QualType type) {
        if (type.isNull() || type->isDependentType())
            return Pointers::none;
        const clang::Type *element = type->getBaseElementTypeUnsafe();
        if (const auto *atomic = element->getAs<clang::AtomicType>())
            return pointers_in(atomic->getValueType());
        if (element->isObjectPointerType() || element->isReferenceType())
            return Pointers::aligned;
        const clang::RecordDecl *record = element->getAsRecordDecl();
        if (!record || !record->isCompleteDefinition())
            return Pointers::none;
        auto known = records.find(record);
        if (known != records.end())
            return known->second;

        const clang::ASTRecordLayout &layout = context->getASTRecordLayout(record);
        bool of_kernel = record->getIdentifier() && record->getName() == tenure::KERNELS_STRUCT &&
                         context->getSourceManager().isInSystemHeader(record->getLocation());
        Pointers worst = Pointers::none;
        auto add = [&](clang::QualType member, uint64_t bits) {
            bool on_boundary = layout.getAlignment().getQuantity() >= 8 && bits % 64 == 0;
            worst = std::max(worst, tenure::as_member(pointers_in(member), on_boundary, of_kernel));
        };
        for (const clang::FieldDecl *field : record->fields())
            add(field->getType(), layout.getFieldOffset(field->getFieldIndex()));
        if (const auto *derived = llvm::dyn_cast<clang::CXXRecordDecl>(record))
            for (const clang::CXXBaseSpecifier &base : derived->bases())
                add(base.getType(), 0); /* only a pragma packs a base, and that lowers the alignment too */
        return records[record] = worst;
    }

    /* Clang keeps the locals of an untied task with the task's copies. */
    void check_local(clang::QualType type, clang::SourceLocation place, bool untied) {
        Pointers pointers = pointers_in(type);
        if (pointers == Pointers::misaligned && reported.insert(type->getUnqualifiedDesugaredType()).second)
            report(context->getDiagnostics(), place, tenure::MISALIGNED);
        else if (pointers == Pointers::aligned && untied)
            report(context->getDiagnostics(), place, tenure::IN_TASK);
    }

    /* A task gets the address of what it shares, and a copy of the rest. */
    bool copies_pointer(const clang::OMPExecutableDirective &task) {
        for (const clang::OMPClause *clause : task.clauses())
            if (llvm::isa<clang::OMPPrivateClause, clang::OMPFirstprivateClause, clang::OMPLastprivateClause>(
                    clause))
                for (const clang::Stmt *variable : clause->children())
                    if (pointers_in(llvm::cast<clang::Expr>(variable)->getType()) != Pointers::none)
                        return true;
        return llvm::any_of(task.getInnermostCapturedStmt()->captures(), [](const auto &shared) {
            return shared.capturesThis() ||
                   (shared.capturesVariable() && shared.getCapturedVar()->getType()->isReferenceType());
        });
    }

    void check(const clang::Stmt *statement, bool untied) {
        if (!statement)
            return;
        if (const auto *group = llvm::dyn_cast<clang::DeclStmt>(statement)) {
            for (const clang::Decl *declaration : group->decls())
                check(declaration, untied);
        } else if (const auto *lambda = llvm::dyn_cast<clang::LambdaExpr>(statement)) {
            check(lambda->getCallOperator(), false);
            for (const clang::Expr *capture : lambda->capture_inits())
                check(capture, untied);
        } else if (const auto *directive = llvm::dyn_cast<clang::OMPExecutableDirective>(statement)) {
            if (clang::isOpenMPTaskingDirective(directive->getDirectiveKind()) && copies_pointer(*directive))
                report(context->getDiagnostics(), directive->getBeginLoc(), tenure::IN_TASK);
            if (directive->hasAssociatedStmt())
                check(directive->getRawStmt(),
                      untied || directive->hasClausesOfKind<clang::OMPUntiedClause>());
        } else {
            const auto *value = llvm::dyn_cast<clang::Expr>(statement);
            if (value && (llvm::isa<clang::CompoundLiteralExpr, clang::MaterializeTemporaryExpr>(value) ||
                          (llvm::isa<clang::CallExpr>(value) && value->isPRValue())))
                check_local(value->getType(), value->getExprLoc(), false);
            for (const clang::Stmt *part : statement->children())
                check(part, untied);
        }
    }

    void check(const clang::Decl *declaration, bool untied) {
        if (!declaration || declaration->isTemplated())
            return;
        if (const auto *variable = llvm::dyn_cast<clang::VarDecl>(declaration)) {
            if (variable->hasLocalStorage())
                check_local(variable->getType(), variable->getLocation(), untied);
            const clang::Expr *start =
                llvm::isa<clang::ParmVarDecl>(variable) ? nullptr : variable->getInit();
            if (start &&
                (variable->hasLocalStorage() || llvm::isa<clang::LambdaExpr>(start->IgnoreImplicit())))
                check(start, untied);
        } else if (const auto *function = llvm::dyn_cast<clang::FunctionDecl>(declaration)) {
            if (!function->doesThisDeclarationHaveABody() || (function->isInlined() && !function->isUsed()))
                return;
            for (const clang::ParmVarDecl *parameter : function->parameters())
                check(parameter, false);
            check(function->getBody(), false);
        } else if (const auto *befriended = llvm::dyn_cast<clang::FriendDecl>(declaration)) {
            check(befriended->getFriendDecl(), false);
        } else if (const auto *scope = llvm::dyn_cast<clang::DeclContext>(declaration)) {
            for (const clang::Decl *member : scope->decls())
                check(member, false);
        }
    }

    clang::ASTContext *context = nullptr;
    llvm::SmallVector<const clang::Decl *> declarations;
    llvm::DenseMap<const clang::RecordDecl *, Pointers> records;
    llvm::SmallPtrSet<const clang::Type *, 4> reported;
};

} // namespace
