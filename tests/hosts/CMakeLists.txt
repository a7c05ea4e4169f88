tenure_add_test(hosts_waits_test SOURCES waits_test.c parked.c LIBRARIES collector_test_support)
tenure_add_test(hosts_process_test SOURCES process_test.c LIBRARIES collector_test_support)
tenure_add_test(hosts_scheduling_test SOURCES scheduling_test.c LIBRARIES collector_test_support)
set_property(TEST hosts_waits_test hosts_process_test APPEND PROPERTY ENVIRONMENT
                                                                      ASAN_OPTIONS=detect_stack_use_after_return=0)

# These are about the library that ships, on the machine that built it.
if(TENURE_SANITIZE OR CMAKE_C_FLAGS MATCHES "--coverage" OR CMAKE_CROSSCOMPILING)
  return()
endif()
tenure_add_test(hosts.sandbox SOURCES sandbox_test.c LIBRARIES collector_test_support seccomp)
target_compile_definitions(hosts.sandbox PRIVATE SOURCE_FOLDER="${PROJECT_SOURCE_DIR}")

set(cases two_copies probes dlopen ctypes own_new shared_malloc valgrind)
if(TENURE_JEMALLOC)
  list(APPEND cases jemalloc)
endif()
foreach(case IN LISTS cases)
  tenure_register_test(hosts.${case} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${case} ${PROJECT_BINARY_DIR})
endforeach()
