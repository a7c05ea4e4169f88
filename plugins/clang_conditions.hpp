/* Clang works `__builtin_expect(a && b)` out as a value, and then branches on it. What `b` assigns would seem
 * to be read where `a` failed, so its old value would get marks, and those would keep it in a register for
 * good. So each short circuit goes straight to where it leads, before any local leaves memory. */
#pragma once

#include <llvm/IR/PatternMatch.h>
#include <llvm/Transforms/Scalar/LowerExpectIntrinsic.h>

namespace {

/* Where the block leads when its only phi is `truth`. Null if it does more than test that phi. */
llvm::BasicBlock *destination(llvm::PHINode &condition, bool truth) {
    using namespace llvm::PatternMatch;
    llvm::Instruction *last = &condition;
    for (llvm::Instruction *next; last->hasOneUse() && (next = last->getNextNode()) == last->user_back();
         last = next) {
        if (auto *branch = llvm::dyn_cast<llvm::BranchInst>(next))
            return branch->getSuccessor(!truth);
        auto *test = llvm::dyn_cast<llvm::ICmpInst>(next);
        if (next->getType()->isIntegerTy(1) && match(next, m_Not(m_Value())))
            truth = !truth;
        else if (test
                     ? test->getPredicate() != llvm::CmpInst::ICMP_NE || !match(test->getOperand(1), m_Zero())
                     : !llvm::isa<llvm::ZExtInst, llvm::SExtInst>(next))
            break;
    }
    return nullptr;
}

void follow_short_circuits(llvm::Function &function, llvm::FunctionAnalysisManager &analyses) {
    llvm::PreservedAnalyses preserved = llvm::LowerExpectIntrinsicPass().run(function, analyses);
    for (llvm::BasicBlock &block : function) {
        auto *condition = llvm::dyn_cast<llvm::PHINode>(&block.front());
        if (!condition || !condition->getType()->isIntegerTy(1))
            continue;
        for (unsigned i = condition->getNumIncomingValues(); i-- > 0;) {
            auto *known = llvm::dyn_cast<llvm::ConstantInt>(condition->getIncomingValue(i));
            auto *branch = llvm::dyn_cast<llvm::BranchInst>(condition->getIncomingBlock(i)->getTerminator());
            llvm::BasicBlock *onward = known && branch ? destination(*condition, known->isOne()) : nullptr;
            if (!onward || llvm::isa<llvm::PHINode>(onward->front()))
                continue;
            branch->setSuccessor(branch->getSuccessor(0) != &block, onward);
            condition->removeIncomingValue(i, false);
            preserved = llvm::PreservedAnalyses::none();
        }
    }
    analyses.invalidate(function, preserved);
}

} // namespace
