add_library(runtimes_test_support STATIC phases.c)
target_compile_options(runtimes_test_support PRIVATE -Wall -Wextra -Werror)
target_link_libraries(runtimes_test_support PUBLIC collector_test_support)

add_custom_target(runtimes_tests)
file(GLOB topics CONFIGURE_DEPENDS *_test.c)
foreach(source IN LISTS topics)
  cmake_path(GET source STEM topic)
  tenure_add_test(runtimes_${topic} SOURCES ${source} LIBRARIES runtimes_test_support TIMEOUT 300)
  add_dependencies(runtimes_tests runtimes_${topic})
  # Fake frames are reused without being cleared, and a test cannot scrub them of stale pointers.
  set_property(TEST runtimes_${topic} APPEND PROPERTY ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=0)
endforeach()
