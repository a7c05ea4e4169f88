add_library(collections_test_support STATIC dice.c histories.c workloads.c)
target_compile_options(collections_test_support PRIVATE -Wall -Wextra -Werror)
target_link_libraries(collections_test_support PUBLIC runtimes_test_support)

foreach(topic models threads)
  tenure_add_test(collections_${topic}_test SOURCES ${topic}_test.c $<TARGET_OBJECTS:tenure_collections_objects>
                  LIBRARIES collections_test_support)
endforeach()

# It has a map and a queue of its own, with tiny nodes, which may switch fibers at each access to a slot.
tenure_add_test(collections_interleavings_test SOURCES interleavings_test.c LIBRARIES collections_test_support)

set_property(TEST collections_models_test collections_interleavings_test APPEND PROPERTY ENVIRONMENT
             ASAN_OPTIONS=detect_stack_use_after_return=0)

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER AND NOT TENURE_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  enable_language(CXX)
  tenure_add_test(cpp.collections SOURCES forms_test.cpp LIBRARIES tenure::collections)
  target_compile_options(cpp.collections PRIVATE -std=c++17 -O1 -g1 -Wconversion -Wshadow -Wpedantic)
endif()

# The benchmark checks what it reads.
foreach(load 50 queue)
  tenure_register_test(bench_containers_${load} COMMAND tenure-bench-containers-c ${load} 3000 20000 1 4)
endforeach()
