#include "base/copies.h"

#include <link.h>
#include <stdint.h>
#include <string.h>

__attribute__((used)) library_copy this_copy;

/* The note's text is the distance from there to the record, which needs no relocation at run time. */
__asm__(".pushsection .note.tenure, \"a\", %note\n"
        ".balign 4\n"
        ".long 7, 4, 1\n"
        ".asciz \"Tenure\"\n"
        ".balign 4\n"
        ".long tenure_this_copy - .\n"
        ".popsection");

static const struct {
    ElfW(Nhdr) header;
    char name[8];
} NOTE_START = {{.n_namesz = sizeof "Tenure", .n_descsz = sizeof(int32_t), .n_type = 1}, "Tenure"};

typedef struct copy_walk {
    copy_visitor *visit;
    void *context;
} copy_walk;

static int visit_module(struct dl_phdr_info *module, size_t size, void *context) {
    (void)size;
    const copy_walk *walk = context;
    for (const ElfW(Phdr) *part = module->dlpi_phdr; part < module->dlpi_phdr + module->dlpi_phnum; part++) {
        const void *notes = (const void *)(module->dlpi_addr + part->p_vaddr);
        const char *note =
            part->p_type == PT_NOTE ? memmem(notes, part->p_memsz, &NOTE_START, sizeof NOTE_START) : NULL;
        if (note) {
            const int32_t *distance = (const int32_t *)(note + sizeof NOTE_START);
            return !walk->visit(walk->context, (library_copy *)((intptr_t)distance + *distance));
        }
    }
    return 0;
}

void copies_visit(copy_visitor *visit, void *context) {
    dl_iterate_phdr(visit_module, &(copy_walk){visit, context});
}
