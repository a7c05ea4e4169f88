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
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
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

/* Whether its result is only its pointer operands again, moved or not. */
bool derives(const Value *value) {
    return isa<GetElementPtrInst, BitCastInst, FreezeInst, SelectInst, PHINode>(value);
}

bool is_pointer(const Value *value) {
    return value->getType()->isPointerTy() && value->getType()->getPointerAddressSpace() == 0;
}

bool ends_tail_call(const Instruction &instruction) {
    const auto *exit = dyn_cast<ReturnInst>(&instruction);
    return exit && exit->getReturnValue() && isa<CallBase>(exit->getReturnValue()->stripPointerCasts());
}

/* Which pointers an index may have taken out of their objects on the way, and what they started from. */
class Bases {
  public:
    Bases(Function &function, DominatorTree &dominators) : dominators(dominators) {
        for (Instruction &instruction : instructions(function)) {
            const auto *step = dyn_cast<GetElementPtrInst>(&instruction);
            if (step && !(step->isInBounds() && step->hasAllConstantIndices()))
                indexed.insert(&instruction);
        }
        for (size_t i = 0; i < indexed.size(); i++)
            for (User *user : indexed[i]->users())
                if (derives(user))
                    indexed.insert(user);
    }

    bool is_indexed(Value *pointer) const {
        return indexed.count(pointer);
    }

    /* The optimiser may merge addresses that are half worked out, so a merge gets a twin that merges the
     * bases. */
    Value *of(Value *pointer) {
        while (isa<GetElementPtrInst, BitCastInst, FreezeInst>(pointer))
            pointer = cast<User>(pointer)->getOperand(0);
        if (!is_indexed(pointer) || !is_pointer(pointer))
            return pointer;
        if (Value *twin = twins.lookup(pointer))
            return twin;
        if (auto *choice = dyn_cast<SelectInst>(pointer)) {
            Value *either = base_as(choice->getTrueValue(), choice),
                  *other = base_as(choice->getFalseValue(), choice);
            return twins[pointer] = IRBuilder<>(choice).CreateSelect(choice->getCondition(), either, other);
        }
        auto *merge = cast<PHINode>(pointer);
        merges.push_back(merge);
        return twins[pointer] = IRBuilder<>(merge).CreatePHI(merge->getType(), merge->getNumIncomingValues());
    }

    /* After the last call of `of`. */
    void complete_twins() {
        for (size_t i = 0; i < merges.size(); i++) {
            PHINode *merge = merges[i], *twin = cast<PHINode>(twins[merge]);
            for (Use &incoming : merge->incoming_values()) {
                BasicBlock *from = merge->getIncomingBlock(incoming);
                twin->addIncoming(twin->getBasicBlockIndex(from) >= 0 ? twin->getIncomingValueForBlock(from)
                                  : dominators.isReachableFromEntry(from)
                                      ? base_as(incoming, from->getTerminator())
                                      : incoming.get(),
                                  from);
            }
        }
    }

  private:
    /* With the pointer's own type, which before LLVM 15 says what it points to. */
    Value *base_as(Value *pointer, Instruction *place) {
        Value *base = of(pointer);
        return is_pointer(base) ? IRBuilder<>(place).CreateBitCast(base, pointer->getType()) : pointer;
    }

    DominatorTree &dominators;
    SetVector<Value *> indexed;
    DenseMap<Value *, Value *> twins;
    SmallVector<PHINode *> merges;
};

class Keeper {
  public:
    Keeper(Function &function, DominatorTree &dominators, LoopInfo &loops)
        : dominators(dominators), loops(loops), bases(function, dominators),
          inlined_later(function.getParent()->getModuleFlag("EnableSplitLTOUnit")) {
        for (const Loop *loop : loops.getLoopsInPreorder())
            if (none_of(loop->blocks(), has_safepoint))
                quiet_loops.insert(loop);
    }

    void visit(BasicBlock &block) {
        SmallPtrSet<Value *, 8> kept; /* since the block's last safepoint */
        for (Instruction &user : block) {
            if (auto *merge = dyn_cast<PHINode>(&user)) {
                for (BasicBlock *from : merge->blocks())
                    keep_until(base_to_keep(merge->getIncomingValueForBlock(from), from),
                               from->getTerminator());
            } else if (!derives(&user) && !isa<ICmpInst>(user) && !ends_tail_call(user)) {
                for (Value *operand : user.operands())
                    if (Value *base = base_to_keep(operand, &block); kept.insert(base).second)
                        keep_until(base, &user);
            }
            if (may_be_safepoint(user))
                kept.clear();
        }
    }

    void insert_keeps() {
        bases.complete_twins();
        for (auto [base, place] : keeps) {
            auto *type = FunctionType::get(Type::getVoidTy(base->getContext()), {base->getType()}, false);
            CallInst *keep = IRBuilder<>(place).CreateCall(InlineAsm::get(type, "", "r", true), {base});
            keep->setDoesNotThrow();
            keep->setOnlyAccessesInaccessibleMemory();
            keep->addFnAttr(Attribute::WillReturn);
        }
    }

  private:
    /* Null if there is none. LTO inlines after this pass, so then any pointer may turn out to be indexed. */
    Value *base_to_keep(Value *pointer, const BasicBlock *block) {
        if (!pointer->getType()->isPtrOrPtrVectorTy() || !(inlined_later || bases.is_indexed(pointer)) ||
            !dominators.isReachableFromEntry(block))
            return nullptr;
        Value *base = bases.of(pointer);
        return is_pointer(base) && isa<Instruction, Argument>(base) && !isa<AllocaInst>(base) &&
                       !base->isSwiftError()
                   ? base
                   : nullptr;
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
        if (base && !place->isEHPad() && dominators.dominates(base, place))
            keeps.insert({base, place});
    }

    DominatorTree &dominators;
    LoopInfo &loops;
    Bases bases;
    bool inlined_later;
    SmallPtrSet<const Loop *, 8> quiet_loops;
    SetVector<std::pair<Value *, Instruction *>> keeps;
};

struct KeepBases : PassInfoMixin<KeepBases> {
    static PreservedAnalyses run(Function &function, FunctionAnalysisManager &analyses) {
        if (none_of(make_pointer_range(function), has_safepoint))
            return PreservedAnalyses::all();
        Keeper keeper(function, analyses.getResult<DominatorTreeAnalysis>(function),
                      analyses.getResult<LoopAnalysis>(function));
        for (BasicBlock &block : function)
            keeper.visit(block);
        keeper.insert_keeps();
        return PreservedAnalyses::none();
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
