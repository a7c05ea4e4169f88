/* LLVM splits a coroutine after inlining, and may then move an inlined function's locals to the coroutine's
 * frame, which is not scanned. So every call in a coroutine is held back from the inliner, until its callee
 * is known to bring no locals with it. GCC splits coroutines before it inlines. */
#pragma once

#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/PassManager.h>
#include <llvm/Transforms/Utils/Cloning.h>

namespace {

constexpr char HELD[] = "tenure-held";           /* an attribute of calls */
constexpr char NO_LOCALS[] = "tenure-no-locals"; /* an attribute of functions */

/* A union has the type of any one member, and an array of bytes may be storage for anything. */
bool may_hold_pointer(llvm::Type *type) {
    while (type->isArrayTy())
        type = type->getArrayElementType();
    type = type->getScalarType();
    return !type->isFloatingPointTy() && !type->isIntegerTy(16) && !type->isIntegerTy(32);
}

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
    explicit ReleaseCalls(bool inlined_later) : inlined_later(inlined_later) {}

    bool may_bring_locals(const llvm::Instruction &instruction) const {
        if (const auto *local = llvm::dyn_cast<llvm::AllocaInst>(&instruction))
            return may_hold_pointer(local->getAllocatedType());
        const auto *call = llvm::dyn_cast<llvm::CallBase>(&instruction);
        if (!call || !may_be_inlined(*call))
            return false;
        const llvm::Function *callee = call->getCalledFunction();
        return !callee || (callee->isDeclaration() ? inlined_later : !callee->hasFnAttribute(NO_LOCALS));
    }

    llvm::PreservedAnalyses run(llvm::Function &function, llvm::FunctionAnalysisManager &) const {
        if (!function.isPresplitCoroutine() &&
            llvm::none_of(function.args(), std::mem_fn(&llvm::Argument::hasByValAttr)) &&
            llvm::none_of(instructions(function), [&](auto &each) { return may_bring_locals(each); })) {
            function.addFnAttr(NO_LOCALS);
            release_calls_of(function);
        }
        return llvm::PreservedAnalyses::all();
    }

    bool inlined_later;
};

} // namespace
