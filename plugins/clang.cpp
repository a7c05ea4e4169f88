/* Applies rule.hpp to LLVM's IR. It is a plugin of Clang's front end, which adds the passes, so that the same
 * -fplugin serves GCC and Clang. */
#include "clang_aggregates.hpp"
#include "clang_conditions.hpp"
#include "clang_coroutines.hpp"
#include "clang_ir.hpp"
#include "clang_refusals.hpp"
#include "clang_results.hpp"
#include "rule.hpp"

#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/FrontendPluginRegistry.h>
#include <clang/Frontend/MultiplexConsumer.h>
#include <dlfcn.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/Passes/PassBuilder.h>
#include <llvm/Transforms/Scalar/SROA.h>
#include <llvm/Transforms/Scalar/TailRecursionElimination.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>
#include <llvm/Transforms/Utils/Local.h>
#if LLVM_VERSION_MAJOR < 18
#include <llvm/Passes/PassPlugin.h>
#endif

using namespace llvm;
using tenure::Stage;

namespace {

/* An attribute of functions. */
constexpr char SEALED[] = "tenure-sealed";

/* Whether the output is IR, as under LTO. The linker loads no plugin, so the seal must outlast its inliner.
 */
bool inlined_later;
bool optimises;

using Rule = tenure::Rule<Llvm>;

/* Any use but as an index or a size may be the use of an address. */
void describe_integer(Rule &rule, Instruction &user, Value *word) {
    if (is_integer(&user) && !user.mayHaveSideEffects() && !isa<CallBase>(user))
        rule.compute(&user, word, user.getParent());
    else if (isa<CmpInst>(user))
        rule.compare(word, user.getOperand(user.getOperand(0) == word), user.getParent());
    else if (isa<SwitchInst>(user))
        rule.compare_with_constants(word);
    else if (!isa<GetElementPtrInst, AllocaInst, MemIntrinsic>(user))
        rule.hand_on(word, user.getParent());
}

void describe(Rule &rule, Instruction &instruction, const Values &retyped) {
    BasicBlock *block = instruction.getParent();
    if (auto *merge = dyn_cast<PHINode>(&instruction)) {
        for (Use &input : merge->incoming_values()) {
            if (is_pointer(merge))
                rule.use_on_leaving(merge, input, merge->getIncomingBlock(input));
            else if (is_integer(merge) || retyped.contains(merge))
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
        else if (retyped.contains(operand) && only_moves_bits(&instruction))
            rule.compute(&instruction, operand, block);
    }

    if (auto *store = dyn_cast<StoreInst>(&instruction)) {
        Value *value = store->getValueOperand();
        if (is_pointer(value) || is_integer(value) || retyped.contains(value) ||
            value->getType()->isAggregateType())
            rule.store(value);
    } else if (auto *test = dyn_cast<ICmpInst>(&instruction); test && test->isEquality()) {
        if (is_pointer(test->getOperand(0)))
            rule.test_equality(test->getOperand(0), test->getOperand(1));
    } else if (isa<LandingPadInst>(instruction)) { /* where a call that throws ends */
        rule.call(&instruction, block);
    } else if (may_be_safepoint(instruction)) {
        rule.call(&instruction, block);
        /* An `asm` may reach its operands in memory at any time. */
        for (unsigned i = 0; call->isInlineAsm() && i < call->arg_size(); i++)
            if (call->paramHasAttr(i, Attribute::ElementType))
                rule.use(call->getArgOperand(i), block);
    }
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
    if (auto *argument = dyn_cast<Argument>(local); argument && argument->hasByValAttr())
        note_declared_type(*hold, argument->getParamByValType()); /* for the inliner's copy of it */
    return hold;
}

/* Returns whether there were any. */
bool drop_marks_of_locals(Function &function) {
    bool dropped = false;
    for (Instruction &instruction : make_early_inc_range(instructions(function))) {
        if (!is_open_mark(instruction))
            continue;
        MDNode *declared = instruction.getMetadata(DECLARED_TYPE);
        auto *copy = dyn_cast<AllocaInst>(instruction.getOperand(0)->stripPointerCasts());
        if (declared && copy && !declared_type(*copy))
            copy->setMetadata(DECLARED_TYPE, declared);
        Value *named = instruction.getOperand(0)->stripInBoundsOffsets();
        if (isa<AllocaInst>(named) || (isa<Argument>(named) && cast<Argument>(named)->hasByValAttr())) {
            instruction.eraseFromParent();
            dropped = true;
        }
    }
    return dropped;
}

/* After replaceAllUsesWith, LLVM would take a mark that copies a call's result for an indirect call that has
 * become direct, and optimise the function all over again. */
void bypass_copy(Instruction &mark) {
    while (!mark.use_empty())
        mark.use_begin()->set(mark.getOperand(0));
}

/* Has each open mark name its integer again, and drops the phis that merged only the copies. */
void undo_copies_in_marks(Function &function) {
    bool has_phis = false;
    for (Instruction &instruction : instructions(function)) {
        if (is_open_mark(instruction) && !instruction.use_empty()) {
            has_phis |= any_of(instruction.users(), [](User *user) { return isa<PHINode>(user); });
            bypass_copy(instruction);
        }
    }
    for (bool changed = has_phis; std::exchange(changed, false);) {
        for (BasicBlock &block : function) {
            order_phi_inputs(block);
            changed |= EliminateDuplicatePHINodes(&block);
            for (PHINode &phi : make_early_inc_range(block.phis())) {
                if (Value *only = phi.getNumIncomingValues() > 1 ? phi.hasConstantValue() : nullptr;
                    only && only->getType()->isIntegerTy() && !isa<CallBrInst>(only)) {
                    phi.replaceAllUsesWith(only);
                    phi.eraseFromParent();
                    changed = true;
                }
            }
        }
    }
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
            local.load_pointers_as_such();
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
        if (may_hold_pointer(*local) && Local(*local).lives_across(may_be_safepoint))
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
        for (Use &use : make_early_inc_range(jump->uses())) {
            if (isa<PHINode>(use.getUser()))
                continue;
            Instruction *start = &*cast<Instruction>(use.getUser())->getParent()->getFirstInsertionPt();
            if (is_word(jump))
                use.set(insert_opaque_copy(start, jump));
            else if (is_integer(jump))
                use.set(IRBuilder<>(start).CreateFreeze(jump));
        }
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
        if (local ? may_hold_pointer(*local) && !local->isSwiftError()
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
        if (stage == Stage::first) {
            for (AllocaInst *local : locals_of(function))
                note_declared_type(*local, local->getAllocatedType());
            follow_asm_gotos(function);
        }
        if (none_of(instructions(function), may_be_safepoint)) {
            for (Instruction &instruction : make_early_inc_range(instructions(function)))
                if (is_open_mark(instruction)) {
                    bypass_copy(instruction);
                    instruction.eraseFromParent();
                }
            return PreservedAnalyses::allInSet<CFGAnalyses>();
        }
        if (stage == Stage::first && !function.hasOptNone())
            follow_short_circuits(function, analyses);
        /* In unreachable code, a value may be derived from itself. */
        if (EliminateUnreachableBlocks(function))
            analyses.invalidate(function, PreservedAnalyses::none());
        undo_copies_in_marks(function);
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
        Llvm ir(function);
        Rule rule(ir, stage);
        Values retyped = find_retyped_words(function);
        for (Instruction &instruction : make_early_inc_range(instructions(function))) {
            describe(rule, instruction, retyped);
            if (is_open_mark(instruction))
                instruction.eraseFromParent();
        }
        if (stage == Stage::last) {
            rule.seal(inlined_later);
            ir.hide_equated_integers(inlined_later);
            ir.store_ahead_of_setjmp();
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

/* Reads on the two sides of a `pure` call may be merged, and then the local that they read no longer lives
 * across it. So no safepoint stays pure. LLVM infers it again for a body that really writes nothing. */
struct ForgetPurity : PassInfoMixin<ForgetPurity> {
    template <typename Code> static void forget(Code &code) {
        if (code.onlyReadsMemory() && !code.doesNotAccessMemory())
#if LLVM_VERSION_MAJOR < 16
            code.removeFnAttr(Attribute::ReadOnly);
#else
            code.removeFnAttr(Attribute::Memory);
#endif
    }

    static PreservedAnalyses run(Module &module, ModuleAnalysisManager &) {
        for (Function &function : module) {
            if (function.hasAddressTaken()) /* a call through a pointer may become a direct one */
                forget(function);
            for (Instruction &instruction : instructions(function)) {
                auto *call = dyn_cast<CallBase>(&instruction);
                if (!call || isa<IntrinsicInst>(call) || !may_be_safepoint(*call))
                    continue;
                forget(*call);
                if (Function *callee = call->getCalledFunction())
                    forget(*callee);
            }
        }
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
        passes.addPass(ForgetPurity());
        passes.addPass(createModuleToFunctionPassAdaptor(KeepPointers(Stage::first)));
    });
    builder.registerCGSCCOptimizerLateEPCallback([](CGSCCPassManager &passes, OptimizationLevel) {
        passes.addPass(createCGSCCToFunctionPassAdaptor(KeepPointers(Stage::again)));
    });
    builder.registerScalarOptimizerLateEPCallback(
        [](FunctionPassManager &passes, OptimizationLevel) { passes.addPass(ReleaseCalls()); });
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
