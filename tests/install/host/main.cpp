#include "own_malloc.h"

#include <thread>

int main() {
    std::thread(exercise_a_heap).join();
    require_own_malloc();
}
