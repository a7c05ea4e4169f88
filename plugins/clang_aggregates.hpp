/* Decides which locals may leave memory. LLVM copies a struct as bytes, so a pointer that is only copied is
 * never a value that the rule could see. Scalar replacement may then cut it in two or store it misaligned. So
 * a struct that lives across a call is copied word by word, or else stays in memory. */
#pragma once

#include <llvm/Config/llvm-config.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

#include <map>

namespace {

llvm::Type *pointer_to(llvm::Type *type, unsigned space) {
#if LLVM_VERSION_MAJOR < 17
    return type->getPointerTo(space);
#else
    return llvm::PointerType::get(type->getContext(), space);
#endif
}

class Local {
  public:
    explicit Local(llvm::AllocaInst &local) : layout(local.getModule()->getDataLayout()) {
        find_accesses(&local);
        if (local.getAllocatedType()->isAggregateType() && (!copies.empty() || !sees_every_copy()))
            find_words(local.getAllocatedType(), 0, false);
    }

    bool may_have_copied_words() const {
        return !words.empty();
    }

    bool can_split_copies() const {
        return sees_every_copy() && !is_large();
    }

    /* Whether a path may lead from one access, through a safepoint, to another. */
    bool lives_across(bool (*is_safepoint)(const llvm::Instruction &)) const {
        if (escapes)
            return true;
        using Place = std::pair<llvm::Instruction *, bool>; /* and whether the path has had its safepoint */
        llvm::SmallVector<Place> pending;
        llvm::SmallPtrSet<llvm::BasicBlock *, 16> entered[2];
        for (llvm::Instruction *access : accesses)
            pending.push_back({access, false});
        while (!pending.empty()) {
            auto [last, crossed] = pending.pop_back_val();
            llvm::SmallVector<llvm::Instruction *, 2> onward;
            if (!last->isTerminator())
                onward.push_back(last->getNextNode());
            else
                for (llvm::BasicBlock *block : llvm::successors(last))
                    if (entered[crossed].insert(block).second)
                        onward.push_back(&block->front());
            for (llvm::Instruction *next : onward) {
                if (crossed && accesses.contains(next))
                    return true;
                if (!accesses.contains(next) && !lifetime_markers.contains(next))
                    pending.push_back({next, crossed || is_safepoint(*next)});
            }
        }
        return false;
    }

    void split_copies() {
        for (auto [copy, start] : copies)
            split(*copy, start);
    }

  private:
    static constexpr uint64_t WORD = 8, MOST_WORDS = 16;

    bool is_large() const {
        return words.size() > MOST_WORDS;
    }

    bool sees_every_copy() const {
        return !escapes && !has_variable_copy;
    }

    void find_accesses(llvm::Value *address) {
        for (llvm::Use &use : address->uses()) {
            auto *access = llvm::cast<llvm::Instruction>(use.getUser());
            if (llvm::isa<llvm::BitCastInst, llvm::GetElementPtrInst, llvm::PHINode, llvm::SelectInst>(
                    access)) {
                if (addresses.insert(access).second)
                    find_accesses(access);
            } else if (access->isLifetimeStartOrEnd()) {
                lifetime_markers.insert(access);
            } else if (llvm::isa<llvm::StoreInst>(access)
                           ? use.getOperandNo() != llvm::StoreInst::getPointerOperandIndex()
                           : !llvm::isa<llvm::LoadInst, llvm::MemIntrinsic, llvm::CmpInst>(access)) {
                escapes = true;
            } else if (accesses.insert(access).second && llvm::isa<llvm::MemTransferInst>(access)) {
                note_copy(*llvm::cast<llvm::MemTransferInst>(access), address);
            }
        }
    }

    void note_copy(llvm::MemTransferInst &transfer, llvm::Value *address) {
        auto *copy = llvm::dyn_cast<llvm::MemCpyInst>(&transfer);
        llvm::APInt start(layout.getIndexTypeSizeInBits(address->getType()), 0);
        if (copy && !copy->isVolatile() && llvm::isa<llvm::ConstantInt>(copy->getLength()) &&
            llvm::isa<llvm::AllocaInst>(address->stripAndAccumulateConstantOffsets(layout, start, true)))
            copies.push_back({copy, start.getZExtValue()});
        else
            has_variable_copy = true;
    }

    /* A union has the type of any one member, so each of its words is taken for a pointer. */
    void find_words(llvm::Type *type, uint64_t offset, bool in_union) {
        auto *record = llvm::dyn_cast<llvm::StructType>(type);
        in_union |= record && record->hasName() && record->getName().take_front(6) == "union.";
        if (in_union && offset % WORD == 0 && layout.getABITypeAlign(type) >= WORD) {
            for (uint64_t i = 0; i < layout.getTypeAllocSize(type) / WORD && !is_large(); i++)
                words[offset + i * WORD] = pointer_to(llvm::Type::getInt8Ty(type->getContext()), 0);
        } else if (record) {
            for (unsigned i = 0; i < record->getNumElements(); i++)
                find_words(record->getElementType(i),
                           offset + layout.getStructLayout(record)->getElementOffset(i), false);
        } else if (type->isArrayTy()) {
            llvm::Type *element = type->getArrayElementType();
            size_t before = words.size();
            for (uint64_t i = 0; i < type->getArrayNumElements() && !is_large(); i++) {
                find_words(element, offset + i * layout.getTypeAllocSize(element), false);
                if (words.size() == before)
                    break;
            }
        } else if (auto *lanes = llvm::dyn_cast<llvm::FixedVectorType>(type)) {
            find_words(llvm::ArrayType::get(lanes->getElementType(), lanes->getNumElements()), offset, false);
        } else if (offset % WORD == 0 &&
                   (type->isIntegerTy(64) || (type->isPointerTy() && !type->getPointerAddressSpace()))) {
            words[offset] = type;
        }
    }

    /* `start` is where the copy begins within the local. What lies between the words is copied as before. */
    void split(llvm::MemCpyInst &copy, uint64_t start) {
        llvm::IRBuilder<> builder(&copy);
        uint64_t length = llvm::cast<llvm::ConstantInt>(copy.getLength())->getZExtValue(), done = 0;
        auto copy_up_to = [&](uint64_t end, llvm::Type *word) {
            auto part_of = [&](llvm::Value *whole) {
                llvm::Value *part = builder.CreateConstInBoundsGEP1_64(builder.getInt8Ty(), whole, done);
                unsigned space = whole->getType()->getPointerAddressSpace();
                return word ? builder.CreateBitCast(part, pointer_to(word, space)) : part;
            };
            if (end == done)
                return;
            llvm::Value *from = part_of(copy.getRawSource()), *to = part_of(copy.getRawDest());
            llvm::Align of_source = llvm::commonAlignment(copy.getSourceAlign().valueOrOne(), done),
                        of_target = llvm::commonAlignment(copy.getDestAlign().valueOrOne(), done);
            if (word)
                builder.CreateAlignedStore(builder.CreateAlignedLoad(word, from, of_source), to, of_target);
            else
                builder.CreateMemCpy(to, of_target, from, of_source, end - done);
            done = end;
        };
        for (auto [offset, type] : words) {
            if (offset >= start && offset - start + WORD <= length) {
                copy_up_to(offset - start, nullptr);
                copy_up_to(done + WORD, type);
            }
        }
        if (done) {
            copy_up_to(length, nullptr);
            copy.eraseFromParent();
        }
    }

    const llvm::DataLayout &layout;
    llvm::SmallPtrSet<llvm::Instruction *, 16> addresses, accesses, lifetime_markers;
    bool escapes = false, has_variable_copy = false;
    llvm::SmallVector<std::pair<llvm::MemCpyInst *, uint64_t>> copies;
    std::map<uint64_t, llvm::Type *> words; /* that may be addresses, by offset */
};

} // namespace
