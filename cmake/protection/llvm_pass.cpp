/* Makes Clang keep the base of every pointer that it derives.
 *
 * LLVM may hold `bytes[63 - i]` across a call as `bytes - i`, and from version 17 it lifts `a - first` out of
 * a loop over `a[i - first]`. No flag stops either. So after the optimiser's last pass, this one names the
 * base in an empty `asm` wherever a pointer derived from it is used. The base must then be in a register
 * there, and so on the stack or in a register at each safepoint before it. Boehm's "Simple
 * Garbage-Collector-Safety" has the idea. */
#include <llvm/ADT/SetVector.h>
#include <llvm/Analysis/LoopInfo.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/Passes/PassBuilder.h>
#if LLVM_VERSION_MAJOR < 22
#include <llvm/Passes/PassPlugin.h>
#else
#include <llvm/Plugins/PassPlugin.h>
#endif

using namespace llvm;

namespace {

bool may_be_safepoint(const Instruction &instruction) {
    const auto *call = dyn_cast<CallBase>(&instruction);
    return call && !isa<IntrinsicInst>(call) && !call->isInlineAsm();
}

bool has_safepoint(const BasicBlock *block) {
    return any_of(*block, may_be_safepoint);
}

/* Whether its result is only its pointer operands again, which the code generator may fold into their uses.
 */
bool derives(const Value *value) {
    if (const auto *phi = dyn_cast<PHINode>(value))
        return phi->getNumIncomingValues() == 1;
    return isa<GetElementPtrInst, BitCastInst, SelectInst, FreezeInst>(value);
}

bool is_pointer(const Value *value) {
    Type *type = value->getType()->getScalarType();
    return type->isPointerTy() && type->getPointerAddressSpace() == 0;
}

/* The bases that `pointer` comes from, if an index may have taken it out of its object on the way, or
 * `always`. */
SmallVector<Value *> bases_of(Value *pointer, bool always) {
    SmallVector<Value *> bases;
    SmallSetVector<Value *, 8> found;
    bool indexed = false;
    found.insert(pointer);
    for (size_t i = 0; i < found.size(); i++) {
        Value *value = found[i];
        if (derives(value)) {
            const auto *step = dyn_cast<GetElementPtrInst>(value);
            indexed |= step && !(step->isInBounds() && step->hasAllConstantIndices());
            for (Value *operand : cast<User>(value)->operands())
                if (is_pointer(operand))
                    found.insert(operand);
        } else if (!isa<Constant, AllocaInst>(value) && value->getType()->isPointerTy()) {
            bases.push_back(value);
        }
    }
    if (!indexed && !always)
        bases.clear();
    return bases;
}

class Keeper {
  public:
    Keeper(DominatorTree &dominators, LoopInfo &loops) : dominators(dominators), loops(loops) {
        for (const Loop *loop : loops.getLoopsInPreorder())
            if (none_of(loop->blocks(), has_safepoint))
                quiet_loops.insert(loop);
    }

    void visit(BasicBlock &block) {
        SmallPtrSet<Value *, 8> kept; /* since the block's last safepoint */
        for (Instruction &user : block) {
            if (!derives(&user) && !isa<ICmpInst>(user))
                for (Use &use : user.operands())
                    if (is_pointer(use))
                        visit(use, kept);
            if (may_be_safepoint(user))
                kept.clear();
        }
    }

    /* Returns whether the function changed. */
    bool insert_keeps() {
        for (auto [base, place] : keeps) {
            auto *type = FunctionType::get(Type::getVoidTy(base->getContext()), {base->getType()}, false);
            CallInst *keep = IRBuilder<>(place).CreateCall(InlineAsm::get(type, "", "r", true), {base});
            keep->setDoesNotThrow();
            keep->setOnlyAccessesInaccessibleMemory();
            keep->addFnAttr(Attribute::WillReturn);
        }
        return !keeps.empty();
    }

  private:
    void visit(Use &use, SmallPtrSetImpl<Value *> &kept) {
        auto *user = cast<Instruction>(use.getUser());
        auto *phi = dyn_cast<PHINode>(user);
        /* LTO inlines after this pass, so a callee counts as indexing all of its arguments. */
        bool passed = may_be_safepoint(*user) && cast<CallBase>(user)->isArgOperand(&use);
        for (Value *base : bases_of(use, passed)) {
            if (phi)
                keep_until(base, phi->getIncomingBlock(use)->getTerminator());
            else if (kept.insert(base).second)
                keep_until(base, user);
        }
    }

    /* A loop with no safepoint is left as it is: its bases need only be kept up to its start. */
    void keep_until(Value *base, Instruction *place) {
        const Loop *loop = loops.getLoopFor(place->getParent());
        for (; quiet_loops.contains(loop); loop = loop->getParentLoop()) {
            BasicBlock *before = loop->getLoopPredecessor();
            if (!before || may_be_safepoint(*before->getTerminator()))
                break;
            place = before->getTerminator();
        }
        if (!place->isEHPad() && dominators.dominates(base, place))
            keeps.insert({base, place});
    }

    DominatorTree &dominators;
    LoopInfo &loops;
    SmallPtrSet<const Loop *, 8> quiet_loops;
    SetVector<std::pair<Value *, Instruction *>> keeps;
};

struct KeepBases : PassInfoMixin<KeepBases> {
    static PreservedAnalyses run(Function &function, FunctionAnalysisManager &analyses) {
        if (none_of(make_pointer_range(function), has_safepoint))
            return PreservedAnalyses::all();
        DominatorTree &dominators = analyses.getResult<DominatorTreeAnalysis>(function);
        Keeper keeper(dominators, analyses.getResult<LoopAnalysis>(function));
        for (BasicBlock &block : function)
            if (dominators.isReachableFromEntry(&block))
                keeper.visit(block);
        return keeper.insert_keeps() ? PreservedAnalyses::none() : PreservedAnalyses::all();
    }
};

void register_pass(PassBuilder &builder) {
    builder.registerOptimizerLastEPCallback([](ModulePassManager &passes, OptimizationLevel level, auto...) {
        if (level != OptimizationLevel::O0)
            passes.addPass(createModuleToFunctionPassAdaptor(KeepBases()));
    });
}

} // namespace

extern "C" [[gnu::visibility("default")]] PassPluginLibraryInfo llvmGetPassPluginInfo() {
    return {LLVM_PLUGIN_API_VERSION, "tenure", "1", register_pass};
}
