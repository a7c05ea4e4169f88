/* Decides which locals may leave memory. LLVM copies a struct as bytes, so a pointer that is only copied is
 * never a value that the rule could see. Scalar replacement may then cut it in two or store it misaligned. So
 * a struct that lives across a call is copied word by word, or else stays in memory. So does one whose words
 * are also accessed as something else, since they could leave memory as a double or in pieces. */
#pragma once

#include <llvm/ADT/Sequence.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

#include <map>
#include <optional>

namespace {

llvm::Type *pointer_to(llvm::Type *type, unsigned space) {
#if LLVM_VERSION_MAJOR < 17
    return type->getPointerTo(space);
#else
    return llvm::PointerType::get(type->getContext(), space);
#endif
}

/* A local's own type says nothing, since a pass may make it anew with the type of a union's first member or
 * of any access. So the front end's type is noted in this metadata, which such a local lacks. */
constexpr char DECLARED_TYPE[] = "tenure.declared";

void note_declared_type(llvm::Instruction &instruction, llvm::Type *type) {
    llvm::Metadata *example = llvm::ConstantAsMetadata::get(llvm::PoisonValue::get(type));
    instruction.setMetadata(DECLARED_TYPE, llvm::MDNode::get(type->getContext(), example));
}

uint64_t size_of(llvm::Type *type, const llvm::AllocaInst &local) {
    return local.getModule()->getDataLayout().getTypeAllocSize(type).getKnownMinValue();
}

/* Null if it is not known. */
llvm::Type *declared_type(const llvm::AllocaInst &local) {
    llvm::MDNode *note = local.getMetadata(DECLARED_TYPE);
    llvm::Type *type =
        note ? llvm::mdconst::extract<llvm::Constant>(note->getOperand(0))->getType() : nullptr;
    return type && size_of(type, local) == size_of(local.getAllocatedType(), local) ? type : nullptr;
}

/* The front end makes a union a struct of any one member, and an array of bytes may be storage for anything.
 */
bool may_hold_pointer(const llvm::AllocaInst &local) {
    llvm::Type *type = declared_type(local);
    if (!type)
        return local.isArrayAllocation() || size_of(local.getAllocatedType(), local) >= sizeof(uint64_t);
    while (type->isArrayTy())
        type = type->getArrayElementType();
    type = type->getScalarType();
    return !type->isFloatingPointTy() && !type->isIntegerTy(16) && !type->isIntegerTy(32);
}

class Local {
  public:
    explicit Local(llvm::AllocaInst &local) : layout(local.getModule()->getDataLayout()) {
        find_accesses(&local);
        if (local.getAlign() < WORD)
            return;
        if (llvm::Type *type = declared_type(local))
            find_words(type, 0);
        else
            take_for_pointers(0, size_of(local.getAllocatedType(), local), local.getContext());
    }

    /* Whether scalar replacement, left to itself, could hide an address. */
    bool may_lose_words() const {
        return !words.empty() && (!copies.empty() || !sees_every_copy() || has_divided_word());
    }

    bool can_keep_words_whole() const {
        return sees_every_copy() && !is_large() && !has_divided_word();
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

    /* A pointer that was only ever accessed as an integer would leave memory as one, and fewer uses keep
     * those. So it is read as a pointer. The old load is left for the next pass to delete. */
    void load_pointers_as_such() {
        if (escapes) /* it stays where it is */
            return;
        for (llvm::LoadInst *load : plain_loads) {
            std::optional<uint64_t> offset = offset_of(load->getPointerOperand());
            auto word = offset ? words.find(*offset) : words.end();
            if (word == words.end() || !word->second->isPointerTy() || !load->getType()->isIntegerTy(64))
                continue;
            llvm::IRBuilder<> builder(load);
            llvm::Value *place =
                builder.CreateBitCast(load->getPointerOperand(), pointer_to(word->second, 0));
            llvm::Value *pointer = builder.CreateAlignedLoad(word->second, place, load->getAlign());
            load->replaceAllUsesWith(builder.CreatePtrToInt(pointer, load->getType()));
        }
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
            } else if (auto *load = llvm::dyn_cast<llvm::LoadInst>(access);
                       load && !load->isVolatile() && !load->use_empty()) {
                plain_loads.push_back(load);
            }
        }
    }

    std::optional<uint64_t> offset_of(llvm::Value *address) const {
        llvm::APInt offset(layout.getIndexTypeSizeInBits(address->getType()), 0);
        if (!llvm::isa<llvm::AllocaInst>(address->stripAndAccumulateConstantOffsets(layout, offset, true)))
            return std::nullopt;
        return offset.getZExtValue();
    }

    static uint64_t length_of(const llvm::MemCpyInst &copy) {
        return llvm::cast<llvm::ConstantInt>(copy.getLength())->getZExtValue();
    }

    void note_copy(llvm::MemTransferInst &transfer, llvm::Value *address) {
        auto *copy = llvm::dyn_cast<llvm::MemCpyInst>(&transfer);
        std::optional<uint64_t> start = offset_of(address);
        if (copy && !copy->isVolatile() && llvm::isa<llvm::ConstantInt>(copy->getLength()) && start)
            copies.push_back({copy, *start});
        else
            has_variable_copy = true;
    }

    static bool is_word(llvm::Type *type) {
        return type->isIntegerTy(64) || (type->isPointerTy() && !type->getPointerAddressSpace());
    }

    /* Not all the words of a large local are known. */
    bool overlaps_word(uint64_t start, uint64_t end) const {
        auto word = words.lower_bound(llvm::alignDown(start, WORD));
        return word == words.end() ? is_large() : word->first < end;
    }

    /* Whether an access of that type has any of a word as other than a word. */
    bool divides_word(llvm::Type *type, uint64_t offset) const {
        if (auto *record = llvm::dyn_cast<llvm::StructType>(type))
            return llvm::any_of(llvm::seq(0U, record->getNumElements()), [&](unsigned i) {
                return divides_word(record->getElementType(i),
                                    offset + layout.getStructLayout(record)->getElementOffset(i));
            });
        llvm::Type *element = type->isArrayTy() ? type->getArrayElementType() : type->getScalarType();
        return (!is_word(element) || offset % WORD) &&
               overlaps_word(offset, offset + layout.getTypeStoreSize(type).getKnownMinValue());
    }

    bool has_divided_word() const {
        for (auto [copy, start] : copies)
            for (uint64_t edge : {start, start + length_of(*copy)})
                if (edge % WORD && overlaps_word(edge, edge))
                    return true;
        return llvm::any_of(accesses, [&](llvm::Instruction *access) {
            llvm::Value *address = llvm::getLoadStorePointerOperand(access);
            if (!address)
                return false;
            llvm::Type *type = llvm::getLoadStoreType(access);
            std::optional<uint64_t> offset = offset_of(address);
            return offset ? divides_word(type, *offset) : !is_word(type->getScalarType());
        });
    }

    void take_for_pointers(uint64_t start, uint64_t end, llvm::LLVMContext &context) {
        for (uint64_t word = llvm::alignTo(start, WORD); word + WORD <= end && !is_large(); word += WORD)
            words[word] = pointer_to(llvm::Type::getInt8Ty(context), 0);
    }

    /* A union has the type and alignment of any one member, and arrays of bytes may be storage for
     * anything. So each of their words is taken for a pointer. */
    void find_words(llvm::Type *type, uint64_t offset) {
        auto *record = llvm::dyn_cast<llvm::StructType>(type);
        if (record && record->hasName() && record->getName().take_front(6) == "union.") {
            take_for_pointers(offset, offset + layout.getTypeAllocSize(type), type->getContext());
        } else if (type->isArrayTy() && type->getArrayElementType()->isArrayTy()) {
            llvm::Type *row = type->getArrayElementType();
            find_words(llvm::ArrayType::get(row->getArrayElementType(),
                                            type->getArrayNumElements() * row->getArrayNumElements()),
                       offset);
        } else if (type->isArrayTy() && type->getArrayElementType()->isIntegerTy(8)) {
            if (offset != bytes_end)
                bytes_start = offset;
            bytes_end = offset + type->getArrayNumElements();
            take_for_pointers(bytes_start, bytes_end, type->getContext());
        } else if (type->isIntegerTy(128)) {
            find_words(llvm::ArrayType::get(llvm::Type::getInt64Ty(type->getContext()), 2), offset);
        } else if (record) {
            for (unsigned i = 0; i < record->getNumElements(); i++)
                find_words(record->getElementType(i),
                           offset + layout.getStructLayout(record)->getElementOffset(i));
        } else if (type->isArrayTy()) {
            llvm::Type *element = type->getArrayElementType();
            size_t before = words.size();
            /* Alignments repeat within 8 elements, and a word spans at most 8. */
            for (uint64_t i = 0;
                 i < type->getArrayNumElements() && !is_large() && (i < 2 * WORD || words.size() > before);
                 i++)
                find_words(element, offset + i * layout.getTypeAllocSize(element));
        } else if (auto *lanes = llvm::dyn_cast<llvm::FixedVectorType>(type)) {
            find_words(llvm::ArrayType::get(lanes->getElementType(), lanes->getNumElements()), offset);
        } else if (offset % WORD == 0 && is_word(type)) {
            words[offset] = type;
        }
    }

    /* `start` is where the copy begins within the local. What lies between the words is copied as before. */
    void split(llvm::MemCpyInst &copy, uint64_t start) {
        llvm::IRBuilder<> builder(&copy);
        uint64_t length = length_of(copy), done = 0;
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
    uint64_t bytes_start = 0, bytes_end = 0; /* of the latest arrays of bytes that adjoin */
    bool escapes = false, has_variable_copy = false;
    llvm::SmallVector<llvm::LoadInst *> plain_loads;
    llvm::SmallVector<std::pair<llvm::MemCpyInst *, uint64_t>> copies;
    std::map<uint64_t, llvm::Type *> words; /* that may be addresses, by offset */
};

} // namespace
