/* Applies rule.hpp to LLVM's IR. It is a plugin of Clang's front end, which adds the passes, so that the same
 * -fplugin serves GCC and Clang. */
#include "rule.hpp"

#include <clang/AST/ASTConsumer.h>
#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/FrontendPluginRegistry.h>
#include <dlfcn.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/Passes/PassBuilder.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>
#include <llvm/Transforms/Utils/Mem2Reg.h>
#if LLVM_VERSION_MAJOR < 18
#include <llvm/Passes/PassPlugin.h>
#endif

using namespace llvm;
using tenure::Origin;

namespace {

/* Attributes of functions. */
constexpr char SEALED[] = "tenure-sealed";
constexpr char NEEDS_STACK[] = "tenure-needs-stack";

/* Whether the output is IR, as under LTO. The linker loads no plugin, so the seal must outlast its inliner.
 */
bool inlined_later;

bool is_pointer(const Value *value) {
    return value->getType()->isPointerTy() && value->getType()->getPointerAddressSpace() == 0;
}

bool is_word(const Value *value) {
    return is_pointer(value) || value->getType()->isIntegerTy(64);
}

const InlineAsm *assembly_of(const Instruction &instruction) {
    const auto *call = dyn_cast<CallInst>(&instruction);
    return call ? dyn_cast<InlineAsm>(call->getCalledOperand()) : nullptr;
}

bool is_open_mark(const Instruction &instruction) {
    const InlineAsm *assembly = assembly_of(instruction);
    return assembly && assembly->getAsmString() == tenure::OPEN_MARK;
}

/* An `asm` that has instructions and clobbers memory may be a system call. */
bool may_be_safepoint(const Instruction &instruction) {
    if (const InlineAsm *assembly = assembly_of(instruction))
        return !assembly->getAsmString().empty() &&
               StringRef(assembly->getConstraintString()).contains("~{memory}");
    return isa<CallInst, InvokeInst>(instruction) && !isa<IntrinsicInst>(instruction) &&
           !cast<CallBase>(instruction).doesNotAccessMemory();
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

    explicit Llvm(bool returns_twice) : returns_twice(returns_twice) {}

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
        return is_pointer(value);
    }

    /* The operands that may be a pointer, if `word` is a sum, a difference or a masking. */
    static std::vector<Value> terms(Value word) {
        auto *step = dyn_cast<BinaryOperator>(word);
        if (step && (step->isBitwiseLogicOp() || step->getOpcode() == Instruction::Add))
            return {step->getOperand(0), step->getOperand(1)};
        if (step && step->getOpcode() == Instruction::Sub)
            return {step->getOperand(0)};
        return {};
    }

    /* Whether it is scaled or widened, as no pointer is, or is the distance from a pointer. */
    static bool is_offset(Value word) {
        if (auto *difference = dyn_cast<SubOperator>(word))
            return isa<PtrToIntInst>(difference->getOperand(1));
        return isa<MulOperator, ShlOperator, SExtInst, ZExtInst>(word);
    }

    static Origin origin(Value value) {
        if (auto *argument = dyn_cast<Argument>(value))
            return argument->hasByValAttr() || argument->hasSwiftErrorAttr() ? Origin::not_heap
                                                                             : Origin::opaque;
        /* Nothing can follow an `asm goto` in its block. */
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
            !call || call->getReturnedArgOperand() || (call->doesNotAccessMemory() && !call->isInlineAsm());
        return understood ? Origin::computed : Origin::opaque;
    }

    static std::vector<Value> inputs(Value merge) {
        auto *user = cast<User>(merge);
        return {user->op_begin() + isa<SelectInst>(merge), user->op_end()};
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

    static void settle() {}

    static void stop_accesses_crossing(Instruction *statement) {
        statement->setMetadata(LLVMContext::MD_noalias, nullptr);
        auto *call = dyn_cast<CallBase>(statement);
        if (call && !may_write_anything(*call))
            insert_asm(call, "", "~{memory}", {});
    }

    void mark_after(Instruction *call, const std::vector<Value> &values, bool sealed) {
        Instruction *place = place_after(call);
        for (Value value : values) {
            if (sealed && returns_twice && in_frame.insert(value).second)
                store_in_frame(value);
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
    /* Such as the address of a thread-local variable, or of a coroutine's frame. */
    static bool names_no_object(const IntrinsicInst &intrinsic) {
        return intrinsic.getCalledFunction()->getName().contains(".coro.") ||
               none_of(intrinsic.args(), [](const Use &operand) { return !isa<Constant>(operand); });
    }

    static Value convert(Value value, Type *type) {
        return value->getType() == type ? value
                                        : IRBuilder<>(place_after(value)).CreateBitOrPointerCast(value, type);
    }

    /* Between setjmp and longjmp, a register's value may be only in the jmp_buf, which could be anywhere. */
    static void store_in_frame(Value value) {
        IRBuilder<> builder(place_after(value));
        Instruction *entry = &builder.GetInsertBlock()->getParent()->getEntryBlock().front();
        builder.CreateStore(value, IRBuilder<>(entry).CreateAlloca(value->getType()), true);
    }

    void make_opaque(Value value, bool for_every_use) {
        CallInst *hidden = insert_asm(place_after(value), "", "=r,0", {value}, value->getType());
        hidden->setOnlyAccessesInaccessibleMemory();
        value->replaceUsesWithIf(hidden, [&](Use &use) {
            return for_every_use ? use.getUser() != hidden : marks.contains(use.getUser());
        });
    }

    bool returns_twice; /* whether the function calls setjmp or its like */
    SmallPtrSet<User *, 16> marks;
    SmallPtrSet<Value, 4> in_frame;
};

using Rule = tenure::Rule<Llvm>;

/* Whether its operands pass to code that the linker may yet inline, which could take them for pointers. */
bool hands_on_words(const Instruction &instruction) {
    return inlined_later && isa<CallBase, ReturnInst, StoreInst, InsertValueInst>(instruction) &&
           !isa<IntrinsicInst>(instruction);
}

void describe(Rule &rule, Instruction &instruction) {
    BasicBlock *block = instruction.getParent();
    if (auto *merge = dyn_cast<PHINode>(&instruction)) {
        if (is_pointer(merge))
            for (Use &input : merge->incoming_values())
                rule.use_on_leaving(input, merge->getIncomingBlock(input));
        return;
    }
    auto *call = dyn_cast<CallBase>(&instruction);
    for (Value *operand : call ? call->args() : instruction.operands()) {
        if (is_pointer(operand) || is_open_mark(instruction))
            rule.use(operand, block);
        else if (is_word(operand) && hands_on_words(instruction))
            rule.use_terms(operand, block);
        else if (is_word(operand))
            rule.use_integer(operand, block);
    }

    if (auto *store = dyn_cast<StoreInst>(&instruction); store && is_word(store->getValueOperand()))
        rule.store(store->getValueOperand());
    else if (auto *test = dyn_cast<ICmpInst>(&instruction); test && test->isEquality()) {
        if (is_pointer(test->getOperand(0)))
            rule.test_equality(test->getOperand(0), test->getOperand(1));
    } else if (isa<IntToPtrInst>(instruction) && Llvm::is_copy(&instruction))
        rule.use_terms(instruction.getOperand(0), block);
    else if (may_be_safepoint(instruction) ||
             isa<LandingPadInst>(instruction)) /* where a call that throws ends */
        rule.call(&instruction, block);
}

/* A union has the type of any one member, and an array of bytes may be storage for anything. */
bool may_hold_pointer(Type *type) {
    while (type->isArrayTy())
        type = type->getArrayElementType();
    type = type->getScalarType();
    return !type->isFloatingPointTy() && !type->isIntegerTy(16) && !type->isIntegerTy(32);
}

/* LLVM takes a call to leave alone all memory whose address has not escaped. It could then move an access
 * across the call, or keep a local's pointer in a register that has no mark. */
void let_addresses_escape(Function &function) {
    for (Argument &argument : function.args()) {
        if (argument.hasNoAliasAttr() || argument.hasByValAttr()) {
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
        Instruction *place = place_after(owner);
        if (auto *local = dyn_cast<AllocaInst>(owner))
            insert_asm(place, "", "*m", {local})
                ->addParamAttr(0, Attribute::get(local->getContext(), Attribute::ElementType,
                                                 local->getAllocatedType()));
        else
            insert_asm(place, "", "r", {owner});
    }
}

struct KeepPointers : PassInfoMixin<KeepPointers> {
    explicit KeepPointers(bool seals) : seals(seals) {}

    PreservedAnalyses run(Function &function, FunctionAnalysisManager &) const {
        if (function.hasFnAttribute(SEALED))
            return PreservedAnalyses::all();
        if (seals)
            function.addFnAttr(SEALED);
        /* In unreachable code, a value may be derived from itself. */
        bool has_safepoint = any_of(instructions(function), may_be_safepoint);
        bool changed = has_safepoint && EliminateUnreachableBlocks(function);
        size_t blocks = function.size();

        Llvm ir(seals && function.callsFunctionThatReturnsTwice());
        Rule rule(ir);
        for (Instruction &instruction : make_early_inc_range(instructions(function))) {
            if (has_safepoint)
                describe(rule, instruction);
            if (is_open_mark(instruction))
                instruction.eraseFromParent();
        }
        if (has_safepoint && seals) {
            rule.seal(inlined_later);
            let_addresses_escape(function);
        } else if (has_safepoint) {
            rule.mark();
        }
        PreservedAnalyses preserved;
        if (!changed && function.size() == blocks)
            preserved.preserveSet<CFGAnalyses>();
        return preserved;
    }

    static bool isRequired() {
        return true;
    }

    bool seals;
};

/* A mark that has come to name a local's address would keep that local out of registers. */
struct DropIdleMarks : PassInfoMixin<DropIdleMarks> {
    static PreservedAnalyses run(Function &function, FunctionAnalysisManager &) {
        PreservedAnalyses preserved = PreservedAnalyses::all();
        for (Instruction &instruction : make_early_inc_range(instructions(function))) {
            if (is_open_mark(instruction) &&
                Llvm::origin(instruction.getOperand(0)->stripInBoundsOffsets()) == Origin::not_heap) {
                instruction.eraseFromParent();
                preserved = PreservedAnalyses::allInSet<CFGAnalyses>();
            }
        }
        return preserved;
    }
};

/* Inlined into a coroutine, a function's locals could end up in the coroutine's frame, which is not scanned.
 * So one that still has locals in memory, or calls such a function, is not inlined there. Callees come first.
 */
struct KeepLocalsOnStack : PassInfoMixin<KeepLocalsOnStack> {
    static bool needs_stack(const Instruction &instruction) {
        if (const auto *local = dyn_cast<AllocaInst>(&instruction))
            return may_hold_pointer(local->getAllocatedType());
        const auto *call = dyn_cast<CallBase>(&instruction);
        return call && call->hasFnAttr(NEEDS_STACK);
    }

    static PreservedAnalyses run(Function &function, FunctionAnalysisManager &) {
        if (function.isPresplitCoroutine() ||
            (none_of(instructions(function), needs_stack) &&
             none_of(function.args(), std::mem_fn(&Argument::hasByValAttr))))
            return PreservedAnalyses::all();
        function.addFnAttr(NEEDS_STACK);
        for (User *user : function.users())
            if (auto *call = dyn_cast<CallBase>(user);
                call && call->getCalledFunction() == &function && call->getFunction()->isPresplitCoroutine())
                call->setIsNoInline();
        return PreservedAnalyses::all();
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
    builder.registerPipelineStartEPCallback([](ModulePassManager &passes, OptimizationLevel) {
        passes.addPass(RemoveGuard());
        passes.addPass(createModuleToFunctionPassAdaptor(PromotePass()));
        passes.addPass(createModuleToFunctionPassAdaptor(KeepPointers(false)));
    });
    builder.registerCGSCCOptimizerLateEPCallback([](CGSCCPassManager &passes, OptimizationLevel) {
        passes.addPass(createCGSCCToFunctionPassAdaptor(KeepPointers(false)));
    });
    builder.registerPeepholeEPCallback(
        [](FunctionPassManager &passes, OptimizationLevel) { passes.addPass(DropIdleMarks()); });
    builder.registerScalarOptimizerLateEPCallback(
        [](FunctionPassManager &passes, OptimizationLevel) { passes.addPass(KeepLocalsOnStack()); });
    builder.registerVectorizerStartEPCallback(
        [](FunctionPassManager &passes, OptimizationLevel, auto...) { passes.addPass(KeepPointers(true)); });
    /* ThinLTO leaves the vectoriser to the linker. */
    builder.registerOptimizerLastEPCallback([](ModulePassManager &passes, OptimizationLevel, auto...) {
        passes.addPass(createModuleToFunctionPassAdaptor(KeepPointers(true)));
    });
}

class AddPasses : public clang::PluginASTAction {
    std::unique_ptr<clang::ASTConsumer> CreateASTConsumer(clang::CompilerInstance &compiler,
                                                          StringRef) override {
        clang::CodeGenOptions &options = compiler.getCodeGenOpts();
        clang::DiagnosticsEngine &diagnostics = compiler.getDiagnostics();
        bool safe_stack = compiler.getLangOpts().Sanitize.has(clang::SanitizerKind::SafeStack);
        if (safe_stack || options.EnableSegmentedStacks)
            diagnostics.Report(diagnostics.getCustomDiagID(
                clang::DiagnosticsEngine::Error, "Tenure: the collector cannot scan the stacks of %0"))
                << (safe_stack ? "-fsanitize=safe-stack" : "-fsplit-stack");

        auto output = compiler.getFrontendOpts().ProgramAction;
        inlined_later = options.PrepareForLTO || options.PrepareForThinLTO ||
                        output == clang::frontend::EmitBC || output == clang::frontend::EmitLLVM;
        if (options.OptimizationLevel > 0) {
#if LLVM_VERSION_MAJOR < 18
            Dl_info own;
            if (dladdr(&inlined_later, &own))
                options.PassPlugins.emplace_back(own.dli_fname);
#else
            options.PassBuilderCallbacks.emplace_back(register_passes);
#endif
        }
        return std::make_unique<clang::ASTConsumer>();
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
