/* The rule's view of a function in LLVM's IR. */
#pragma once

#include "rule.hpp"

#include <llvm/ADT/PostOrderIterator.h>
#include <llvm/ADT/SetVector.h>
#include <llvm/Analysis/ValueTracking.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

namespace {

using namespace llvm;
using tenure::Origin;

bool is_pointer(const Value *value) {
    return value->getType()->isPointerTy() && value->getType()->getPointerAddressSpace() == 0;
}

bool is_word(const Value *value) {
    return is_pointer(value) || value->getType()->isIntegerTy(64);
}

/* Whether it is an integer of a word or more, or a vector of words. */
bool is_integer(const Value *value) {
    Type *type = value->getType();
    if (isa<FixedVectorType>(type))
        return type->isIntOrIntVectorTy(64) || type->isPtrOrPtrVectorTy();
    return type->isIntegerTy() && type->getIntegerBitWidth() >= 64;
}

bool is_narrow(const Value *value) {
    return value->getType()->getScalarSizeInBits() <= tenure::NARROW_BITS;
}

const InlineAsm *assembly_of(const Instruction &instruction) {
    const auto *call = dyn_cast<CallInst>(&instruction);
    return call ? dyn_cast<InlineAsm>(call->getCalledOperand()) : nullptr;
}

bool is_open_mark(const Instruction &instruction) {
    const InlineAsm *assembly = assembly_of(instruction);
    return assembly && assembly->getAsmString() == tenure::OPEN_MARK;
}

bool only_moves_bits(const Value *value) {
    return isa<BitCastInst, PHINode, SelectInst, FreezeInst, ShuffleVectorInst, InsertElementInst,
               ExtractElementInst>(value);
}

using Values = SmallPtrSet<Value *, 8>;

/* A union's words may travel as its first member or as the ABI passes it: in a double, or in a vector of
 * other lanes. Returns all such values whose bits come from a word, go to one, or have a mark. */
Values find_retyped_words(Function &function) {
    Values found;
    SmallVector<Value *> pending;
    auto add = [&](Value *value) {
        Type *type = value->getType();
        if ((type->isFloatingPointTy() || isa<FixedVectorType>(type)) && !is_integer(value) &&
            type->getPrimitiveSizeInBits().getKnownMinValue() >= 64 && type->getScalarSizeInBits() >= 8 &&
            !isa<Constant>(value) && found.insert(value).second)
            pending.push_back(value);
    };
    for (Instruction &instruction : instructions(function)) {
        if (is_open_mark(instruction) || (isa<BitCastInst>(instruction) && is_integer(&instruction)))
            add(instruction.getOperand(0));
        else if (isa<BitCastInst>(instruction) && is_integer(instruction.getOperand(0)))
            add(&instruction);
    }
    while (!pending.empty()) {
        Value *value = pending.pop_back_val();
        if (only_moves_bits(value))
            for_each(cast<User>(value)->operand_values(), add);
        for (User *user : value->users())
            if (only_moves_bits(user))
                add(user);
    }
    return found;
}

bool may_be_system_call(const InlineAsm &assembly) {
    return !assembly.getAsmString().empty() &&
           StringRef(assembly.getConstraintString()).contains("~{memory}");
}

/* A function that touches nothing but what it is passed, such as memcmp, cannot reach the collector. */
bool is_self_contained(const CallBase &call) {
    return call.doesNotAccessMemory() || call.onlyAccessesArgMemory();
}

/* Whether it stands for instructions, for what LLVM knows to return by itself, or for a part of a coroutine.
 * Any other may run the program's code, as __builtin_setjmp seems to. */
bool is_quiet(const IntrinsicInst &intrinsic) {
    const Function *callee = intrinsic.getCalledFunction();
    if (callee->getName().contains(".coro."))
        return callee->getIntrinsicID() != Intrinsic::coro_resume &&
               callee->getIntrinsicID() != Intrinsic::coro_destroy;
    return intrinsic.hasFnAttr(Attribute::WillReturn) || intrinsic.doesNotReturn() ||
           intrinsic.onlyAccessesInaccessibleMemOrArgMem() || callee->isTargetIntrinsic();
}

/* Under -fno-builtin, an older Clang gives setjmp no attribute. */
bool may_return_twice(const Instruction &instruction) {
    const auto *call = dyn_cast<CallBase>(&instruction);
    StringRef name = call ? call->getCalledOperand()->stripPointerCasts()->getName() : "";
    return name.contains("setjmp") || name == "getcontext" ||
           (call && call->hasFnAttr(Attribute::ReturnsTwice));
}

bool may_be_safepoint(const Instruction &instruction) {
    if (const InlineAsm *assembly = assembly_of(instruction))
        return may_be_system_call(*assembly);
    const auto *intrinsic = dyn_cast<IntrinsicInst>(&instruction);
    return isa<CallInst, InvokeInst>(instruction) && !(intrinsic && is_quiet(*intrinsic)) &&
           !is_self_contained(cast<CallBase>(instruction));
}

/* LLVM knows that malloc, for one, leaves the program's memory alone. */
bool may_write_anything(const CallBase &call) {
#if LLVM_VERSION_MAJOR < 16
    return !call.onlyReadsMemory() && !call.onlyAccessesArgMemory() &&
           !call.onlyAccessesInaccessibleMemory() && !call.onlyAccessesInaccessibleMemOrArgMem() &&
           !call.hasFnAttr(Attribute::WriteOnly);
#else
    return isModAndRefSet(call.getMemoryEffects().getModRef(MemoryEffects::Location::Other));
#endif
}

/* As made here, it may read and write all memory that has escaped, and its operand escapes. */
CallInst *insert_asm(Instruction *place, StringRef text, StringRef constraints, ArrayRef<Value *> operands,
                     Type *result = nullptr) {
    IRBuilder<> builder(place);
    SmallVector<Type *, 1> types;
    for (Value *operand : operands)
        types.push_back(operand->getType());
    auto *type = FunctionType::get(result ? result : builder.getVoidTy(), types, false);
    CallInst *call = builder.CreateCall(InlineAsm::get(type, text, constraints, true), operands);
    for (auto attribute : {Attribute::NoUnwind, Attribute::WillReturn, Attribute::NoFree, Attribute::NoSync})
        call->addFnAttr(attribute);
    call->addFnAttr(Attribute::get(call->getContext(), "call-inline-cost", "0"));
    return call;
}

CallInst *insert_opaque_copy(Instruction *place, Value *value) {
    CallInst *copy = insert_asm(place, "", "=r,0", {value}, value->getType());
    copy->setOnlyAccessesInaccessibleMemory();
    return copy;
}

Instruction *place_after(Value *value) {
    Instruction *place;
    if (auto *argument = dyn_cast<Argument>(value)) {
        place = &argument->getParent()->getEntryBlock().front();
    } else if (auto *invoke = dyn_cast<InvokeInst>(value)) {
        BasicBlock *onward = invoke->getNormalDest();
        if (!onward->getSinglePredecessor())
            onward = SplitCriticalEdge(invoke, 0);
        else if (isa<PHINode>(onward->front())) /* which could not use what comes after it */
            onward = SplitBlockPredecessors(onward, invoke->getParent(), "");
        place = &*onward->getFirstInsertionPt();
    } else if (auto *merge = dyn_cast<PHINode>(value)) {
        place = &*merge->getParent()->getFirstInsertionPt();
    } else {
        place = cast<Instruction>(value)->getNextNode();
    }
    while (isa<AllocaInst>(place)) /* the inliner moves them as a run */
        place = place->getNextNode();
    return place;
}

class Llvm {
  public:
    using Value = llvm::Value *;
    using Statement = Instruction *;
    using Block = BasicBlock *;

    explicit Llvm(Function &function) : function(function) {}

    static Value derived_from(Value value) {
        bool derives = isa<GetElementPtrInst>(value) || is_copy(value);
        return derives ? cast<User>(value)->getOperand(0) : nullptr;
    }

    static bool is_copy(Value value) {
        if (auto *step = dyn_cast<GetElementPtrInst>(value))
            return step->hasAllZeroIndices();
        return isa<BitCastInst, FreezeInst, IntToPtrInst, PtrToIntInst>(value) &&
               is_word(cast<User>(value)->getOperand(0));
    }

    static bool has_pointer_type(Value value) {
        return value->getType()->isPointerTy();
    }

    static bool is_wide(Value value) {
        Type *type = value->getType();
        return type->isVectorTy() || type->isFloatingPointTy() || type->getScalarSizeInBits() > 64;
    }

    /* The operands, if `word` is a sum, a difference or a masking. */
    static std::vector<Value> terms(Value word) {
        auto *step = dyn_cast<BinaryOperator>(word);
        if (step && (step->isBitwiseLogicOp() || isa<AddOperator, SubOperator>(step)))
            return {step->getOperand(0), step->getOperand(1)};
        return {};
    }

    /* Whether it is widened or comes of floating-point arithmetic, as no address does. */
    static bool is_number(Value word) {
        if (word->getType()->isFPOrFPVectorTy())
            return isa<BinaryOperator, SIToFPInst, UIToFPInst, FPExtInst, FPTruncInst>(word);
        return isa<SExtInst, ZExtInst>(word) && is_narrow(cast<User>(word)->getOperand(0));
    }

    /* All that this function returns, if `word` is the result of its call to itself. */
    static std::vector<Value> returned_by_recursion(Value word) {
        auto *call = dyn_cast<CallBase>(word);
        std::vector<Value> values;
        if (call && call->getCalledFunction() == call->getFunction())
            for (BasicBlock &block : *call->getFunction())
                if (auto *last = dyn_cast<ReturnInst>(block.getTerminator()))
                    values.push_back(last->getReturnValue());
        return values;
    }

    static Origin origin(Value value) {
        if (auto *argument = dyn_cast<Argument>(value))
            return argument->hasByValAttr() || argument->hasSwiftErrorAttr() ? Origin::not_heap
                                                                             : Origin::opaque;
        /* Nothing can follow an `asm goto` in its block, so follow_asm_gotos has copied its output. */
        if (!isa<Instruction>(value) || isa<AllocaInst, CallBrInst>(value))
            return Origin::not_heap;
        if (isa<PHINode, SelectInst>(value))
            return Origin::merged;
        if (auto *load = dyn_cast<LoadInst>(value))
            return !load->isUnordered()  ? Origin::opaque
                   : is_invariant(*load) ? Origin::computed
                                         : Origin::loaded;
        if (isa<ExtractValueInst, ExtractElementInst>(value))
            return follows_its_whole(*cast<Instruction>(value)) ? Origin::computed : Origin::unpacked;
        if (auto *intrinsic = dyn_cast<IntrinsicInst>(value))
            return names_no_object(*intrinsic) ? Origin::not_heap : Origin::computed;
        auto *call = dyn_cast<CallBase>(value);
        bool understood =
            !call || call->getReturnedArgOperand() || (is_self_contained(*call) && !call->isInlineAsm());
        return understood ? Origin::computed : Origin::opaque;
    }

    static std::vector<Value> inputs(Value merge) {
        auto *user = cast<User>(merge);
        return {user->op_begin() + isa<SelectInst>(merge), user->op_end()};
    }

    /* In reverse postorder. The phis of a block are together, and so are selects that choose as one. */
    std::vector<std::vector<Value>> merges() const {
        std::vector<std::vector<Value>> groups;
        for (BasicBlock *block : ReversePostOrderTraversal<Function *>(&function)) {
            std::vector<Value> phis;
            for (PHINode &phi : block->phis())
                if (is_word(&phi))
                    phis.push_back(&phi);
            if (!phis.empty())
                groups.push_back(phis);
            bool follows_select = false;
            for (Instruction &instruction : *block) {
                bool is_select = isa<SelectInst>(instruction) && is_word(&instruction);
                if (is_select && follows_select && chooses_with(instruction, groups.back()))
                    groups.back().push_back(&instruction);
                else if (is_select)
                    groups.push_back({&instruction});
                if (!isa<DbgInfoIntrinsic>(instruction))
                    follows_select = is_select;
            }
        }
        return groups;
    }

    static Value new_twin(Value merge) {
        return IRBuilder<>(cast<Instruction>(merge)).Insert(cast<Instruction>(merge)->clone());
    }

    static void set_inputs(Value twin, const std::vector<Value> &values) {
        SmallDenseMap<Value, Value> converted; /* a phi that has a block twice needs one value for it */
        unsigned i = isa<SelectInst>(twin);
        for (Value value : values) {
            Value &input = converted[value];
            if (!input)
                input = value ? convert(value, twin->getType()) : Constant::getNullValue(twin->getType());
            cast<User>(twin)->setOperand(i++, input);
        }
    }

    static Value with_own_lifetime(Value value) {
        return value;
    }

    static BasicBlock *block_of(Value value) {
        auto *definition = dyn_cast<Instruction>(value);
        return definition ? definition->getParent() : nullptr;
    }

    static bool precedes(Value value, Instruction *statement) {
        return cast<Instruction>(value)->comesBefore(statement);
    }

    template <typename Visit> static void for_each_predecessor(BasicBlock *block, Visit visit) {
        for (BasicBlock *from : predecessors(block))
            visit(from);
    }

    static BasicBlock *only_successor(BasicBlock *block) {
        return block->getSingleSuccessor();
    }

    static void settle() {}

    static bool is_pure(Instruction *call) {
        return !call->mayWriteToMemory() && isa<CallBase>(call);
    }

    static void fence_ahead(Instruction *call) {
        insert_asm(call, tenure::OPEN_MARK, "", {});
    }

    static bool has_room_ahead(Instruction *call) {
        return !isa<LandingPadInst>(call);
    }

    static void mark_ahead(Instruction *call, Value word) {
        insert_asm(call, tenure::OPEN_MARK, "r", {word})->setOnlyAccessesInaccessibleMemory();
    }

    /* Where two integers are equal, a pass may use either for the other. So an integer's later marks name
     * this one's result, which nothing compares. */
    void mark_at_birth(Value word) {
        if (!word->getType()->isIntegerTy())
            return mark_ahead(place_after(word), word);
        CallInst *copy = insert_asm(place_after(word), tenure::OPEN_MARK, "=r,0", {word}, word->getType());
        copy->setOnlyAccessesInaccessibleMemory();
        word->replaceUsesWithIf(copy, [&](Use &use) { return marks.contains(use.getUser()); });
    }

    void store_ahead(Instruction *place, Value value) {
        Value &slot = slots[value];
        if (!slot)
            slot = new_slot(value);
        IRBuilder<>(place).CreateStore(value, slot, true);
        kept.insert(value);
    }

    /* From setjmp to longjmp, a value may be only in the jmp_buf, which could be anywhere. So each such call
     * has slots of its own, which no later turn of a loop overwrites. */
    void store_ahead_of_setjmp() {
        SmallVector<Instruction *> calls;
        for (Instruction &instruction : instructions(function))
            if (may_return_twice(instruction))
                calls.push_back(&instruction);
        if (calls.empty())
            return;
        DominatorTree tree(function);
        for (Instruction *call : calls)
            for (Value value : kept)
                if (tree.dominates(value, call))
                    IRBuilder<>(call).CreateStore(value, new_slot(value), true);
    }

    static void stop_accesses_crossing(Instruction *statement) {
        statement->setMetadata(LLVMContext::MD_noalias, nullptr);
        auto *call = dyn_cast<CallBase>(statement);
        if (call && !may_write_anything(*call))
            insert_asm(call, "", "~{memory}", {});
    }

    void mark_after(Instruction *call, const std::vector<Value> &values, bool sealed) {
        Instruction *place = place_after(call);
        for (Value value : values) {
            kept.insert(value);
            CallInst *mark = insert_asm(place, sealed ? "" : tenure::OPEN_MARK, "r", {value});
            mark->setOnlyAccessesInaccessibleMemory();
            if (is_pointer(value))
#if LLVM_VERSION_MAJOR < 21
                mark->addParamAttr(0, Attribute::NoCapture);
#else
                mark->addParamAttr(0, Attribute::getWithCaptureInfo(mark->getContext(), CaptureInfo::none()));
#endif
            marks.insert(mark);
        }
    }

    /* The other uses of a `restrict` parameter stay as they are, for the vectoriser's sake. */
    void hide(Value value) {
        auto *argument = dyn_cast<Argument>(value);
        make_opaque(value, !argument || !argument->hasNoAliasAttr());
    }

    void hide_from_marks(Value value) {
        make_opaque(value, false);
    }

    /* The same for sealed marks, where the integer is known to equal another. With `inlined_later`, any use
     * may turn out to be such a test. */
    void hide_equated_integers(bool inlined_later) {
        DominatorTree tree(function);
        for (Instruction &mark : instructions(function)) {
            if (!marks.contains(&mark) || !mark.getOperand(0)->getType()->isIntegerTy())
                continue;
            Value word = mark.getOperand(0);
            if (any_of(word->users(), [&](User *user) {
                    return !marks.contains(user) && (inlined_later || equates_at(*user, mark, tree));
                }))
                hide_from_marks(word);
        }
    }

  private:
    Value new_slot(Value value) {
        return IRBuilder<>(&function.getEntryBlock().front()).CreateAlloca(value->getType());
    }

    /* The register allocator may repeat such a load. */
    static bool is_invariant(const LoadInst &load) {
        const auto *global = dyn_cast<GlobalVariable>(getUnderlyingObject(load.getPointerOperand()));
        return (global && global->isConstant()) || load.hasMetadata(LLVMContext::MD_invariant_load);
    }

    /* Whether it tests two variables for equality, and may be known to have found it at `place`. */
    static bool equates_at(User &user, Instruction &place, const DominatorTree &tree) {
        auto *test = dyn_cast<ICmpInst>(&user);
        if (!test || !test->isEquality() || isa<Constant>(test->getOperand(1)))
            return false;
        return any_of(test->users(), [&](User *decided) {
            auto *branch = dyn_cast<BranchInst>(decided);
            if (!branch)
                return tree.dominates(test, &place);
            BasicBlock *if_equal = branch->getSuccessor(test->getPredicate() == CmpInst::ICMP_NE);
            return tree.dominates(BasicBlockEdge(branch->getParent(), if_equal), place.getParent());
        });
    }

    /* Whether what it is a part of is made before it on the only path, with no safepoint between. */
    static bool follows_its_whole(const Instruction &part) {
        const Instruction *earlier = &part;
        while (earlier && earlier != part.getOperand(0) && !may_be_safepoint(*earlier)) {
            const BasicBlock *from = earlier->getParent()->getSinglePredecessor();
            earlier = earlier->getPrevNode() ? earlier->getPrevNode()
                      : from                 ? from->getTerminator()
                                             : nullptr;
        }
        return earlier == part.getOperand(0);
    }

    /* Whether it has the condition of the selects just before it, and could as well come first. */
    static bool chooses_with(Instruction &select, const std::vector<Value> &others) {
        return select.getOperand(0) == cast<User>(others[0])->getOperand(0) &&
               none_of(select.operands(), [&](Value input) { return is_contained(others, input); });
    }

    /* Such as the address of a thread-local variable, or of a coroutine's frame. */
    static bool names_no_object(const IntrinsicInst &intrinsic) {
        return intrinsic.getCalledFunction()->getName().contains(".coro.") ||
               (is_pointer(&intrinsic) &&
                all_of(intrinsic.args(), [](const Use &operand) { return isa<Constant>(operand); }));
    }

    static Value convert(Value value, Type *type) {
        return value->getType() == type ? value
                                        : IRBuilder<>(place_after(value)).CreateBitOrPointerCast(value, type);
    }

    void make_opaque(Value value, bool for_every_use) {
        CallInst *hidden = insert_opaque_copy(place_after(value), value);
        value->replaceUsesWithIf(hidden, [&](Use &use) {
            return for_every_use ? use.getUser() != hidden : marks.contains(use.getUser());
        });
    }

    Function &function;
    SmallPtrSet<User *, 16> marks;
    SetVector<Value> kept; /* across some call */
    SmallDenseMap<Value, Value> slots;
};

} // namespace
