#include "base/elf_file.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

byte_range range_part(byte_range whole, uint64_t offset, uint64_t size) {
    if (!size || offset > range_size(whole) || size > range_size(whole) - offset)
        return (byte_range){0};
    return (byte_range){whole.at + offset, whole.at + offset + size};
}

const char *range_string(byte_range strings, uint64_t offset) {
    return offset < range_size(strings) && memchr(strings.at + offset, '\0', range_size(strings) - offset)
               ? (const char *)strings.at + offset
               : NULL;
}

elf_file elf_open(const char *path) {
    elf_file file = {0};
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return file;
    struct stat about;
    if (fstat(descriptor, &about) == 0 && S_ISREG(about.st_mode) &&
        (size_t)about.st_size >= sizeof(Elf64_Ehdr)) {
        const uint8_t *start = mmap(NULL, (size_t)about.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
        if (start != MAP_FAILED)
            file.bytes = (byte_range){start, start + about.st_size};
    }
    close(descriptor);
    if (file.bytes.at &&
        (memcmp(file.bytes.at, ELFMAG, SELFMAG) != 0 || file.bytes.at[EI_CLASS] != ELFCLASS64))
        elf_close(&file);
    return file;
}

void elf_close(elf_file *file) {
    if (file->bytes.at)
        munmap((void *)file->bytes.at, range_size(file->bytes));
    *file = (elf_file){0};
}

static const Elf64_Ehdr *head_of(const elf_file *file) {
    static const Elf64_Ehdr nothing;
    return file->bytes.at ? (const Elf64_Ehdr *)file->bytes.at : &nothing;
}

/* Every table's entries have 64-bit fields. NULL if there is no such entry. */
static const void *entry_of(const elf_file *file, uint64_t table, size_t count, size_t index, size_t size) {
    return index < count && table % sizeof(uint64_t) == 0
               ? range_part(file->bytes, table + index * size, size).at
               : NULL;
}

static const Elf64_Shdr *section_at(const elf_file *file, size_t index) {
    return entry_of(file, head_of(file)->e_shoff, head_of(file)->e_shnum, index, sizeof(Elf64_Shdr));
}

static const Elf64_Phdr *segment_at(const elf_file *file, size_t index) {
    return entry_of(file, head_of(file)->e_phoff, head_of(file)->e_phnum, index, sizeof(Elf64_Phdr));
}

static byte_range contents_of(const elf_file *file, const Elf64_Shdr *section) {
    if (!section || section->sh_type == SHT_NOBITS || section->sh_flags & SHF_COMPRESSED)
        return (byte_range){0};
    return range_part(file->bytes, section->sh_offset, section->sh_size);
}

byte_range elf_section(const elf_file *file, const char *name) {
    byte_range names = contents_of(file, section_at(file, head_of(file)->e_shstrndx));
    const Elf64_Shdr *section;
    for (size_t i = 0; (section = section_at(file, i)); i++) {
        const char *found = range_string(names, section->sh_name);
        if (found && strcmp(found, name) == 0)
            break;
    }
    return contents_of(file, section);
}

byte_range elf_build_id(const elf_file *file) {
    const size_t note_head = sizeof(Elf64_Nhdr) + sizeof ELF_NOTE_GNU;
    byte_range note = elf_section(file, ".note.gnu.build-id");
    return range_part(note, note_head, excess(range_size(note), note_head));
}

uintptr_t elf_bias(const elf_file *file, uintptr_t start, uint64_t offset) {
    const Elf64_Phdr *segment;
    for (size_t i = 0; (segment = segment_at(file, i)); i++)
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_X &&
            offset < segment->p_offset + segment->p_filesz)
            return start - offset + segment->p_offset - segment->p_vaddr;
    return start - offset;
}

static elf_symbols symbols_in(const elf_file *file, const char *table, const char *names) {
    byte_range entries = elf_section(file, table);
    if (!entries.at || (uintptr_t)entries.at % _Alignof(Elf64_Sym))
        return (elf_symbols){0};
    const Elf64_Sym *first = (const Elf64_Sym *)entries.at;
    return (elf_symbols){.first = first,
                         .end = first + range_size(entries) / sizeof *first,
                         .names = elf_section(file, names)};
}

elf_symbols elf_symbols_of(const elf_file *file) {
    elf_symbols all = symbols_in(file, ".symtab", ".strtab");
    all.are_all = all.first != NULL;
    return all.are_all ? all : symbols_in(file, ".dynsym", ".dynstr");
}
