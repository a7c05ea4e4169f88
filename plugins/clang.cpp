/* Applies rule.hpp to LLVM's IR. It is a plugin of Clang's front end, which adds the passes, so that the same
 * -fplugin serves GCC and Clang. */
#include "clang_aggregates.hpp"
#include "clang_conditions.hpp"
#include "clang_coroutines.hpp"
#include "clang_refusals.hpp"
#include "clang_results.hpp"
#include "rule.hpp"

#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/FrontendPluginRegistry.h>
#include <clang/Frontend/MultiplexConsumer.h>
#include <dlfcn.h>
#include <llvm/ADT/PostOrderIterator.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/Passes/PassBuilder.h>
#include <llvm/Transforms/Scalar/SROA.h>
#include <llvm/Transforms/Scalar/TailRecursionElimination.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>
#if LLVM_VERSION_MAJOR < 18
#include <llvm/Passes/PassPlugin.h>
#endif

using namespace llvm;
using tenure::Origin;
using tenure::Stage;

namespace {

/* An attribute of functions. */
constexpr char SEALED[] = "tenure-sealed";

/* Whether the output is IR, as under LTO. The linker loads no plugin, so the seal must outlast its inliner.
 */
bool inlined_later;
bool optimises;

bool is_pointer(const Value *value) {
    return value->getType()->isPointerTy() && value->getType()->getPointerAddressSpace() == 0;
}

bool is_word(const Value *value) {
    return is_pointer(value) || value->getType()->isIntegerTy(64);
}

/* Whether it is a word that is not a pointer, or a vector of words. */
bool is_integer(const Value *value) {
    return value->getType()->isIntOrIntVectorTy(64) && !isa<ScalableVectorType>(value->getType());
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

bool may_be_system_call(const InlineAsm &assembly) {
    return !assembly.getAsmString().empty() &&
           StringRef(assembly.getConstraintString()).contains("~{memory}");
}

/* A function that touches nothing but what it is passed, such as memcmp, cannot reach the collector. */
bool is_self_contained(const CallBase &call) {
    return call.doesNotAccessMemory() || call.onlyAccessesArgMemory();
}

bool may_be_safepoint(const Instruction &instruction) {
    if (const InlineAsm *assembly = assembly_of(instruction))
        return may_be_system_call(*assembly);
    return isa<CallInst, InvokeInst>(instruction) && !isa<IntrinsicInst>(instruction) &&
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

    Llvm(Function &function, bool returns_twice) : function(function), returns_twice(returns_twice) {}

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

    static bool is_vector(Value value) {
        return value->getType()->isVectorTy();
    }

    /* The operands, if `word` is a sum, a difference or a masking. */
    static std::vector<Value> terms(Value word) {
        auto *step = dyn_cast<BinaryOperator>(word);
        if (step && (step->isBitwiseLogicOp() || isa<AddOperator, SubOperator>(step)))
            return {step->getOperand(0), step->getOperand(1)};
        return {};
    }

    /* Whether it is widened, a remainder or the distance between pointers, as no address is. */
    static bool is_number(Value word) {
        auto *step = dyn_cast<BinaryOperator>(word);
        if (!step)
            return isa<SExtInst, ZExtInst>(word) && is_narrow(cast<User>(word)->getOperand(0));
        if (isa<SubOperator>(step))
            return isa<PtrToIntInst>(step->getOperand(0)) && isa<PtrToIntInst>(step->getOperand(1));
        return step->getOpcode() == Instruction::URem || step->getOpcode() == Instruction::SRem;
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
            return load->isUnordered() ? Origin::loaded : Origin::opaque;
        if (isa<ExtractValueInst, ExtractElementInst>(value))
            return Origin::unpacked;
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

    bool calls_setjmp() const {
        return returns_twice;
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

    static void mark_at_birth(Value word) {
        mark_ahead(place_after(word), word);
    }

    void store_ahead(Instruction *place, Value value) {
        Value &slot = slots[value];
        if (!slot)
            slot = IRBuilder<>(&place->getFunction()->getEntryBlock().front()).CreateAlloca(value->getType());
        IRBuilder<>(place).CreateStore(value, slot, true);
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
            /* Between setjmp and longjmp, a register's value may be only in the jmp_buf, which could be
             * anywhere. */
            if (sealed && returns_twice && in_frame.insert(value).second)
                store_ahead(place_after(value), value);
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

  private:
    /* Whether it has the condition of the selects just before it, and could as well come first. */
    static bool chooses_with(Instruction &select, const std::vector<Value> &others) {
        return select.getOperand(0) == cast<User>(others[0])->getOperand(0) &&
               none_of(select.operands(), [&](Value input) { return is_contained(others, input); });
    }

    /* Such as the address of a thread-local variable, or of a coroutine's frame. */
    static bool names_no_object(const IntrinsicInst &intrinsic) {
        return intrinsic.getCalledFunction()->getName().contains(".coro.") ||
               none_of(intrinsic.args(), [](const Use &operand) { return !isa<Constant>(operand); });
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
    bool returns_twice; /* whether the function calls setjmp or its like */
    SmallPtrSet<User *, 16> marks;
    SmallPtrSet<Value, 4> in_frame;
    SmallDenseMap<Value, Value> slots;
};

using Rule = tenure::Rule<Llvm>;

/* An integer that is only narrowed or used as an index is not being used as an address. */
void describe_integer(Rule &rule, Instruction &user, Value *word) {
    if (is_integer(&user) && !user.mayHaveSideEffects() && !isa<CallBase>(user))
        rule.compute(&user, word, user.getParent());
    else if (isa<CmpInst>(user))
        rule.compare(word, user.getOperand(user.getOperand(0) == word), user.getParent());
    else if (isa<SwitchInst>(user))
        rule.compare_with_constants(word);
    else if (isa<StoreInst, ReturnInst, IntToPtrInst, InsertValueInst>(user) || may_be_safepoint(user))
        rule.hand_on(word, user.getParent());
    else if (isa<TruncInst>(user) ? !is_narrow(&user)
                                  : !isa<GetElementPtrInst, AllocaInst, MemIntrinsic>(user))
        rule.transform(word, user.getParent());
}

void describe(Rule &rule, Instruction &instruction) {
    BasicBlock *block = instruction.getParent();
    if (auto *merge = dyn_cast<PHINode>(&instruction)) {
        for (Use &input : merge->incoming_values()) {
            if (is_pointer(merge))
                rule.use_on_leaving(merge, input, merge->getIncomingBlock(input));
            else if (is_integer(merge))
                rule.compute_on_leaving(merge, input, merge->getIncomingBlock(input));
        }
        return;
    }
    auto *call = dyn_cast<CallBase>(&instruction);
    for (Value *operand : call ? call->args() : instruction.operands()) {
        if (is_open_mark(instruction))
            rule.use_in_mark(operand, block);
        else if (is_pointer(operand))
            rule.use(operand, block);
        else if (is_integer(operand) && !isa<Constant>(operand))
            describe_integer(rule, instruction, operand);
    }

    if (auto *store = dyn_cast<StoreInst>(&instruction); store && is_word(store->getValueOperand()))
        rule.store(store->getValueOperand());
    else if (auto *test = dyn_cast<ICmpInst>(&instruction); test && test->isEquality()) {
        if (is_pointer(test->getOperand(0)))
            rule.test_equality(test->getOperand(0), test->getOperand(1));
    } else if (may_be_safepoint(instruction) ||
               isa<LandingPadInst>(instruction)) /* where a call that throws ends */
        rule.call(&instruction, block);
}

/* The rule compares the inputs of a block's phis by position. */
void order_phi_inputs(BasicBlock &block) {
    auto *first = dyn_cast<PHINode>(&block.front());
    for (PHINode &phi : block.phis()) {
        if (std::equal(phi.block_begin(), phi.block_end(), first->block_begin()))
            continue;
        SmallVector<Value *> values;
        for (BasicBlock *from : first->blocks())
            values.push_back(phi.getIncomingValueForBlock(from));
        for (unsigned i = 0; i < values.size(); i++) {
            phi.setIncomingBlock(i, first->getIncomingBlock(i));
            phi.setIncomingValue(i, values[i]);
        }
    }
}

void keep_in_memory(AllocaInst *local) {
    insert_asm(place_after(local), "", "*m", {local})
        ->addParamAttr(
            0, Attribute::get(local->getContext(), Attribute::ElementType, local->getAllocatedType()));
}

SmallVector<AllocaInst *> locals_of(Function &function) {
    SmallVector<AllocaInst *> locals;
    for (Instruction &instruction : instructions(function))
        if (auto *local = dyn_cast<AllocaInst>(&instruction); local && !local->isSwiftError())
            locals.push_back(local);
    return locals;
}

/* Whether it points at what may be a local, which LLVM takes calls to leave alone until its address escapes:
 * a struct that is passed by value, the caller's place for the result, or anything `restrict`. */
bool is_unaliased(const Argument &argument) {
    return argument.hasNoAliasAttr() || argument.hasByValAttr();
}

/* An open mark through which the local's address escapes, so that no pass takes it out of memory. */
CallInst *hold_in_memory(Value *local) {
    CallInst *hold = insert_asm(place_after(local), tenure::OPEN_MARK, "r", {local});
    hold->setOnlyAccessesInaccessibleMemory();
    return hold;
}

/* Returns whether there were any. */
bool drop_marks_of_locals(Function &function) {
    bool dropped = false;
    for (Instruction &instruction : make_early_inc_range(instructions(function))) {
        if (!is_open_mark(instruction))
            continue;
        Value *named = instruction.getOperand(0)->stripInBoundsOffsets();
        if (isa<AllocaInst>(named) || (isa<Argument>(named) && cast<Argument>(named)->hasByValAttr())) {
            instruction.eraseFromParent();
            dropped = true;
        }
    }
    return dropped;
}

template <typename Pass> void run_now(Pass pass, Function &function, FunctionAnalysisManager &analyses) {
    analyses.invalidate(function, pass.run(function, analyses));
}

/* Takes out of memory the locals that can leave it with their words whole. One that leaves may have had
 * another's address, as a closure does, so it goes on until that frees no more. */
void promote_locals(Function &function, FunctionAnalysisManager &analyses) {
    SmallPtrSet<AllocaInst *, 8> held;
    for (bool first = true;; first = false) {
        bool freed = first || drop_marks_of_locals(function);
        SmallVector<AllocaInst *> locals = locals_of(function), staying;
        for (AllocaInst *each : locals) {
            Local local(*each);
            if (local.may_lose_words() && local.lives_across(may_be_safepoint)) {
                if (!local.can_keep_words_whole()) {
                    staying.push_back(each);
                    continue;
                }
                local.split_copies();
            }
            freed |= held.contains(each);
        }
        if (!freed || staying.size() == locals.size())
            return;
        SmallVector<CallInst *> holds;
        transform(staying, std::back_inserter(holds), hold_in_memory);
#if LLVM_VERSION_MAJOR < 16
        run_now(SROAPass(), function, analyses);
#else
        run_now(SROAPass(SROAOptions::PreserveCFG), function, analyses);
#endif
        for (CallInst *hold : holds)
            hold->eraseFromParent();
        held.clear();
        held.insert(staying.begin(), staying.end());
    }
}

/* Returns whether there are any. A coroutine's own would only be driven into its frame. */
bool hold_remaining_locals(Function &function) {
    if (function.isPresplitCoroutine())
        return false;
    SmallVector<Value *> locals;
    for (Argument &argument : function.args())
        if (is_unaliased(argument) && !argument.use_empty())
            locals.push_back(&argument);
    for (AllocaInst *local : locals_of(function))
        if (may_hold_pointer(local->getAllocatedType()) && Local(*local).lives_across(may_be_safepoint))
            locals.push_back(local);
    for_each(locals, hold_in_memory);
    return !locals.empty();
}

void follow_asm_gotos(Function &function) {
    for (BasicBlock &block : function) {
        auto *jump = dyn_cast<CallBrInst>(block.getTerminator());
        if (!jump || !jump->isInlineAsm())
            continue;
        if (may_be_system_call(*cast<InlineAsm>(jump->getCalledOperand())))
            for (BasicBlock *onward : successors(jump))
                insert_asm(&*onward->getFirstInsertionPt(), tenure::AFTER_ASM_GOTO, "~{memory}", {});
        for (Use &use : make_early_inc_range(jump->uses()))
            if (auto *user = cast<Instruction>(use.getUser()); is_word(jump) && !isa<PHINode>(user))
                use.set(insert_opaque_copy(&*user->getParent()->getFirstInsertionPt(), jump));
    }
}

/* Whether the function returns after it, with no use of memory on the way. */
bool is_last_call(const CallInst &call) {
    SmallPtrSet<const BasicBlock *, 4> entered;
    for (const Instruction *next = call.getNextNode(); !isa<ReturnInst>(next);) {
        if (next->isTerminator()) {
            const BasicBlock *onward = next->getParent()->getSingleSuccessor();
            if (!onward || !entered.insert(onward).second)
                return false;
            next = &onward->front();
        } else if (next->mayReadOrWriteMemory() && !next->isLifetimeStartOrEnd()) {
            return false;
        } else {
            next = next->getNextNode();
        }
    }
    return true;
}

/* `tail` says that a call leaves the locals alone, even those that have escaped. */
void let_calls_reach_locals(Function &function) {
    for (Instruction &instruction : instructions(function))
        if (auto *call = dyn_cast<CallInst>(&instruction);
            call && call->getTailCallKind() == CallInst::TCK_Tail && !is_last_call(*call))
            call->setTailCall(false);
}

/* LLVM takes a call to leave alone all memory whose address has not escaped. It could then move an access
 * across the call, or keep a local's pointer in a register that has no mark. */
void let_addresses_escape(Function &function) {
    for (Argument &argument : function.args()) {
        if (is_unaliased(argument)) {
            argument.removeAttr(Attribute::ReadOnly);
            insert_asm(place_after(&argument), "", "r", {&argument});
        }
    }
    SmallVector<Instruction *> owners;
    for (Instruction &instruction : instructions(function)) {
        auto *local = dyn_cast<AllocaInst>(&instruction);
        auto *call = dyn_cast<CallBase>(&instruction);
        if (local ? may_hold_pointer(local->getAllocatedType()) && !local->isSwiftError()
                  : call && call->returnDoesNotAlias() && !call->isMustTailCall() &&
                        !(call->hasOneUse() && isa<ReturnInst>(call->user_back())))
            owners.push_back(&instruction);
    }
    for (Instruction *owner : owners) {
        if (auto *local = dyn_cast<AllocaInst>(owner))
            keep_in_memory(local);
        else
            insert_asm(place_after(owner), "", "r", {owner});
    }
    if (any_of(owners, [](Instruction *owner) { return isa<AllocaInst>(owner); }))
        let_calls_reach_locals(function);
}

struct KeepPointers : PassInfoMixin<KeepPointers> {
    explicit KeepPointers(Stage stage) : stage(stage) {}

    PreservedAnalyses run(Function &function, FunctionAnalysisManager &analyses) const {
        if (function.hasFnAttribute(SEALED))
            return PreservedAnalyses::all();
        bool seals = stage == Stage::last;
        if (seals) {
            function.addFnAttr(SEALED);
            hold_calls_if_coroutine(function); /* ThinLTO may leave it for the link to split */
        }
        if (stage == Stage::first)
            follow_asm_gotos(function);
        if (none_of(instructions(function), may_be_safepoint)) {
            for (Instruction &instruction : make_early_inc_range(instructions(function)))
                if (is_open_mark(instruction))
                    instruction.eraseFromParent();
            return PreservedAnalyses::allInSet<CFGAnalyses>();
        }
        if (stage == Stage::first && !function.hasOptNone())
            follow_short_circuits(function, analyses);
        /* In unreachable code, a value may be derived from itself. */
        if (EliminateUnreachableBlocks(function))
            analyses.invalidate(function, PreservedAnalyses::none());
        bool held_locals = drop_marks_of_locals(function);
        if (!function.hasOptNone())
            promote_locals(function, analyses);
        if (seals && held_locals &&
            !function.hasOptNone()) { /* which has cost the function its sibling calls */
            analyses.invalidate(function, PreservedAnalyses::allInSet<CFGAnalyses>());
            run_now(TailCallElimPass(), function, analyses);
        }
        size_t blocks = function.size();
        apply_rule(function);
        return function.size() == blocks ? PreservedAnalyses::allInSet<CFGAnalyses>()
                                         : PreservedAnalyses::none();
    }

    void apply_rule(Function &function) const {
        for_each(function, order_phi_inputs);
        Llvm ir(function, stage == Stage::last && function.callsFunctionThatReturnsTwice());
        Rule rule(ir, stage);
        for (Instruction &instruction : make_early_inc_range(instructions(function))) {
            describe(rule, instruction);
            if (is_open_mark(instruction))
                instruction.eraseFromParent();
        }
        if (stage == Stage::last) {
            rule.seal(inlined_later);
            return let_addresses_escape(function);
        }
        rule.mark();
        if (hold_remaining_locals(function))
            rule.fence_calls();
    }

    static bool isRequired() {
        return true;
    }

    Stage stage;
};

/* When an older LLVM copies a block's tail, as it does a threaded interpreter's dispatch, an `asm` in the
 * copy forgets that its output is its input. The output is then garbage. A convergent `asm` is never copied.
 */
struct KeepOperandsTied : PassInfoMixin<KeepOperandsTied> {
    static PreservedAnalyses run(Function &function, FunctionAnalysisManager &) {
        for (Instruction &instruction : instructions(function)) {
            const InlineAsm *assembly = assembly_of(instruction);
            if (assembly && assembly->getAsmString().empty() && !instruction.getType()->isVoidTy())
                cast<CallInst>(instruction).setConvergent();
        }
        return PreservedAnalyses::allInSet<CFGAnalyses>();
    }

    static bool isRequired() {
        return true;
    }
};

struct RemoveGuard : PassInfoMixin<RemoveGuard> {
    static PreservedAnalyses run(Module &module, ModuleAnalysisManager &) {
        Function *guard = module.getFunction(tenure::GUARD);
        if (!guard)
            return PreservedAnalyses::all();
        while (!guard->use_empty())
            cast<Instruction>(guard->user_back())->eraseFromParent();
        return PreservedAnalyses::none();
    }

    static bool isRequired() {
        return true;
    }
};

void register_passes(PassBuilder &builder) {
    builder.registerPipelineStartEPCallback(
        [](ModulePassManager &passes, OptimizationLevel) { passes.addPass(HoldCoroutinesCalls()); });
    if (!optimises)
        return;
    builder.registerPipelineStartEPCallback([](ModulePassManager &passes, OptimizationLevel) {
        passes.addPass(RemoveGuard());
        passes.addPass(createModuleToFunctionPassAdaptor(KeepPointers(Stage::first)));
    });
    builder.registerCGSCCOptimizerLateEPCallback([](CGSCCPassManager &passes, OptimizationLevel) {
        passes.addPass(createCGSCCToFunctionPassAdaptor(KeepPointers(Stage::again)));
    });
    builder.registerScalarOptimizerLateEPCallback(
        [](FunctionPassManager &passes, OptimizationLevel) { passes.addPass(ReleaseCalls(inlined_later)); });
    builder.registerVectorizerStartEPCallback([](FunctionPassManager &passes, OptimizationLevel, auto...) {
        passes.addPass(KeepPointers(Stage::last));
    });
    /* ThinLTO leaves the vectoriser to the linker. */
    builder.registerOptimizerLastEPCallback([](ModulePassManager &passes, OptimizationLevel, auto...) {
        passes.addPass(createModuleToFunctionPassAdaptor(KeepPointers(Stage::last)));
        if (LLVM_VERSION_MAJOR < 17)
            passes.addPass(createModuleToFunctionPassAdaptor(KeepOperandsTied()));
    });
}

class AddPasses : public clang::PluginASTAction {
    std::unique_ptr<clang::ASTConsumer> CreateASTConsumer(clang::CompilerInstance &compiler,
                                                          StringRef) override {
        clang::CodeGenOptions &options = compiler.getCodeGenOpts();
        auto output = compiler.getFrontendOpts().ProgramAction;
        inlined_later = options.PrepareForLTO || options.PrepareForThinLTO ||
                        output == clang::frontend::EmitBC || output == clang::frontend::EmitLLVM;
        optimises = options.OptimizationLevel > 0;
#if LLVM_VERSION_MAJOR < 18
        Dl_info own;
        if (dladdr(&inlined_later, &own))
            options.PassPlugins.emplace_back(own.dli_fname);
#else
        options.PassBuilderCallbacks.emplace_back(register_passes);
#endif
        refuse_other_stacks(compiler);
        std::vector<std::unique_ptr<clang::ASTConsumer>> consumers;
        consumers.push_back(std::make_unique<RefuseHiddenLocals>());
        consumers.push_back(std::make_unique<KeepNamedResultsLocal>());
        return std::make_unique<clang::MultiplexConsumer>(std::move(consumers));
    }

    bool ParseArgs(const clang::CompilerInstance &, const std::vector<std::string> &) override {
        return true;
    }

    ActionType getActionType() override {
        return AddBeforeMainAction;
    }
};

const clang::FrontendPluginRegistry::Add<AddPasses> registration("tenure", "keeps pointers across calls");

} // namespace

#if LLVM_VERSION_MAJOR < 18
extern "C" PassPluginLibraryInfo llvmGetPassPluginInfo() {
    return {LLVM_PLUGIN_API_VERSION, "tenure", "1", register_passes};
}
#endif
