/* LLVM splits a coroutine after inlining, and may then move any value of an inlined function to the
 * coroutine's frame, which is not scanned. So every call in a coroutine is held back from the inliner, until
 * its callee is known to have no safepoint. GCC splits coroutines before it inlines. */
#pragma once

#include "clang_ir.hpp"

#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/PassManager.h>
#include <llvm/Transforms/Utils/Cloning.h>

namespace {

constexpr char HELD[] = "tenure-held"; /* an attribute of calls */

bool may_be_inlined(const llvm::CallBase &call) {
    return !llvm::isa<llvm::IntrinsicInst>(call) && !call.isInlineAsm() && !call.isNoInline();
}

void hold_calls_if_coroutine(llvm::Function &function) {
    if (!function.isPresplitCoroutine())
        return;
    for (llvm::Instruction &instruction : instructions(function)) {
        if (auto *call = llvm::dyn_cast<llvm::CallBase>(&instruction); call && may_be_inlined(*call)) {
            call->removeFnAttr(llvm::Attribute::AlwaysInline);
            call->setIsNoInline();
            call->addFnAttr(llvm::Attribute::get(call->getContext(), HELD));
        }
    }
}

void release_calls_of(llvm::Function &function) {
    for (llvm::Use &use : function.uses())
        if (auto *call = llvm::dyn_cast<llvm::CallBase>(use.getUser());
            call && call->isCallee(&use) && call->hasFnAttr(HELD))
            call->removeFnAttr(llvm::Attribute::NoInline);
}

struct HoldCoroutinesCalls : llvm::PassInfoMixin<HoldCoroutinesCalls> {
    /* Whether a coroutine calls it, or could come to through a pointer. */
    static bool reaches_coroutine(const llvm::Use &use) {
        const auto *call = llvm::dyn_cast<llvm::CallBase>(use.getUser());
        return !call || !call->isCallee(&use) || call->getFunction()->isPresplitCoroutine();
    }

    /* An `extern inline` function may have no other definition, so the coroutines call a copy of it. */
    static void give_coroutines_a_copy(llvm::Function &function) {
        llvm::ValueToValueMapTy counterparts;
        llvm::Function *copy = llvm::CloneFunction(&function, counterparts);
        copy->setLinkage(llvm::GlobalValue::InternalLinkage);
        function.replaceUsesWithIf(copy, [](llvm::Use &use) {
            return llvm::isa<llvm::CallBase>(use.getUser()) &&
                   llvm::cast<llvm::CallBase>(use.getUser())->isCallee(&use) && reaches_coroutine(use);
        });
    }

    /* A callee's `always_inline` overrules a call's `noinline` in LLVM 14, so it moves to the calls. */
    static llvm::PreservedAnalyses run(llvm::Module &module, llvm::ModuleAnalysisManager &) {
        if (llvm::none_of(module, std::mem_fn(&llvm::Function::isPresplitCoroutine)))
            return llvm::PreservedAnalyses::all();
        for (llvm::Function &function : module) { /* which goes on to the copies */
            if (!function.hasFnAttribute(llvm::Attribute::AlwaysInline) || function.isDeclaration() ||
                llvm::none_of(function.uses(), reaches_coroutine))
                continue;
            if (function.hasAvailableExternallyLinkage())
                give_coroutines_a_copy(function);
            function.removeFnAttr(llvm::Attribute::AlwaysInline);
            function.addFnAttr(llvm::Attribute::InlineHint);
            for (llvm::Use &use : function.uses())
                if (!reaches_coroutine(use))
                    llvm::cast<llvm::CallBase>(use.getUser())->addFnAttr(llvm::Attribute::AlwaysInline);
        }
        for (llvm::Function &function : module)
            hold_calls_if_coroutine(function);
        return llvm::PreservedAnalyses::none();
    }

    static bool isRequired() {
        return true;
    }
};

/* The inliner takes callees first, so this sees a function before the coroutines that call it. */
struct ReleaseCalls : llvm::PassInfoMixin<ReleaseCalls> {
    static llvm::PreservedAnalyses run(llvm::Function &function, llvm::FunctionAnalysisManager &) {
        if (!function.isPresplitCoroutine() && llvm::none_of(instructions(function), may_be_safepoint))
            release_calls_of(function);
        return llvm::PreservedAnalyses::all();
    }
};

} // namespace
