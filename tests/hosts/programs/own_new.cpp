// A host with the two basic forms of operator new and delete, which every other form must go through.
#include <cstdlib>
#include <new>
#include <tenure.h>

static int calls;

void *operator new(std::size_t size) {
    calls++;
    return std::malloc(size);
}

void operator delete(void *block) noexcept {
    calls++;
    std::free(block);
}

int main() {
    tn_heap *heap = tn_heap_create("max_heap=8M", nullptr);
    int before = calls;
    int *volatile array = new (std::nothrow) int[100];
    delete[] array;
    tn_heap_destroy(heap);
    return !heap || calls != before + 2;
}
