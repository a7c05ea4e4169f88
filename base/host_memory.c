#include "base/host_memory.h"

#include "base/elf_file.h"

#include <fcntl.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

typedef struct segment_walk {
    range_visitor *visit;
    void *context;
    const struct dl_phdr_info *module; /* the one being visited */
} segment_walk;

static int visit_segments(struct dl_phdr_info *module, size_t size, void *context) {
    (void)size;
    segment_walk *walk = context;
    walk->module = module;
    if (strstr(module->dlpi_name, "/lib") == module->dlpi_name ||
        strstr(module->dlpi_name, "/usr/lib") == module->dlpi_name)
        return 0;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const Elf64_Phdr *segment = &module->dlpi_phdr[i];
        uintptr_t start = module->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W)
            walk->visit(walk->context, start, start + segment->p_memsz);
    }
    return 0;
}

static bool avoids_loader; /* set while the process has one thread */

void host_avoid_loader(void) {
    avoids_loader = true;
}

static void walk_segments(segment_walk *walk) {
    if (!avoids_loader)
        dl_iterate_phdr(visit_segments, walk);
}

void host_visit_globals(range_visitor *visit, void *context) {
    walk_segments(&(segment_walk){.visit = visit, .context = context});
}

/* Fills in the page table's entries from `page` on. One that cannot be read counts as touched. */
static void read_page_entries(int table, uintptr_t page, uint64_t *entries, size_t count) {
    size_t size = count * sizeof *entries;
    if (pread(table, entries, size, (off_t)(page / page_size() * sizeof *entries)) != (ssize_t)size)
        memset(entries, 0xff, size);
}

void host_visit_touched(uintptr_t start, uintptr_t end, range_visitor *visit, void *context) {
    enum { PAGES_AT_ONCE = 256 };
    const uint64_t present_or_swapped = UINT64_C(3) << 62;
    const size_t step = page_size();
    int table = open("/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    uint64_t entries[PAGES_AT_ONCE];
    size_t index = 0;
    for (uintptr_t page = align_down(start, step); page < end; page += step, index++) {
        if (index % PAGES_AT_ONCE == 0)
            read_page_entries(table, page, entries, lesser(PAGES_AT_ONCE, align_up(end - page, step) / step));
        if (entries[index % PAGES_AT_ONCE] & present_or_swapped)
            continue;
        if (start < page)
            visit(context, start, page);
        start = page + step;
    }
    if (start < end)
        visit(context, start, end);
    if (table >= 0)
        close(table);
}

size_t host_read(void *to, uintptr_t from, size_t size) {
    ssize_t got = process_vm_readv(thread_id(), &(struct iovec){to, size}, 1,
                                   &(struct iovec){(void *)from, size}, 1, 0);
    return got < 0 ? 0 : (size_t)got;
}

/* From the file, because the loader knows only the exported symbols. */
static void find_symbol(const elf_file *file, uintptr_t bias, uintptr_t address, host_global *found) {
    elf_symbols symbols = elf_symbols_of(file);
    if (symbols.are_all)
        found->size = 0;
    for (const Elf64_Sym *symbol = symbols.first; symbols.are_all && symbol != symbols.end; symbol++) {
        if (ELF64_ST_TYPE(symbol->st_info) != STT_OBJECT ||
            address - bias - symbol->st_value >= symbol->st_size)
            continue;
        const char *name = range_string(symbols.names, symbol->st_name);
        snprintf(found->name, sizeof found->name, "%s", name ? name : "");
        found->start = bias + symbol->st_value;
        found->size = symbol->st_size;
        return;
    }
}

typedef struct global_search {
    segment_walk walk;
    uintptr_t address;
    host_global *found;
    bool is_global;
} global_search;

static void search_segment(void *context, uintptr_t start, uintptr_t end) {
    global_search *search = context;
    if (search->address < start || search->address >= end)
        return;
    search->is_global = true;
    *search->found = (host_global){.start = start, .size = end - start};
    const struct dl_phdr_info *module = search->walk.module;
    elf_file file = elf_open(module->dlpi_name[0] ? module->dlpi_name : "/proc/self/exe");
    find_symbol(&file, module->dlpi_addr, search->address, search->found);
    elf_close(&file);
}

bool host_find_global(uintptr_t address, host_global *found) {
    *found = (host_global){0};
    global_search search = {
        .walk = {.visit = search_segment, .context = &search}, .address = address, .found = found};
    walk_segments(&search.walk);
    return search.is_global;
}
