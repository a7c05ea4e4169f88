pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
pkg_check_modules(HOSTS_URCU REQUIRED IMPORTED_TARGET liburcu-bp)

# The tests of the library itself, which are single programs and so can be emulated. They get the label "library".
set(library_test_names "^(collections_|collector_|runtimes_|hosts_|policies_|fault_test|stress_(basics|policies|phases|faults|pairs))")
add_custom_target(library_tests)

# tenure_register_test(NAME COMMAND program args... [TIMEOUT seconds])
# Runs any command as a test. Exit code 77 means skipped, and a sanitizer's first report fails it.
function(tenure_register_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" TIMEOUT COMMAND)
  if(NOT arg_TIMEOUT)
    set(arg_TIMEOUT 120)
  endif()
  set(environment
      ASAN_OPTIONS=halt_on_error=1:detect_stack_use_after_return=1
      UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1
      TSAN_OPTIONS=halt_on_error=1:second_deadlock_stack=1:die_after_fork=0)
  if(CMAKE_CROSSCOMPILING)
    list(APPEND environment TENURE_EMULATED=1)
    math(EXPR arg_TIMEOUT "${arg_TIMEOUT} * 4")
  endif()
  add_test(NAME ${name} COMMAND ${arg_COMMAND})
  list(GET arg_COMMAND 0 program)
  if(name MATCHES ${library_test_names} AND TARGET ${program})
    set_tests_properties(${name} PROPERTIES LABELS library)
    add_dependencies(library_tests ${program})
  endif()
  set_tests_properties(${name} PROPERTIES TIMEOUT ${arg_TIMEOUT} SKIP_RETURN_CODE 77 ENVIRONMENT "${environment}")
endfunction()

# tenure_add_test(NAME SOURCES files... [LIBRARIES targets...] [ARGS args...] [TIMEOUT seconds])
# Builds a cmocka program, whose target is also NAME, and runs it as a test.
function(tenure_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" TIMEOUT "SOURCES;LIBRARIES;ARGS")
  add_executable(${name} ${arg_SOURCES})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_options(${name} PRIVATE -Wall -Wextra -Werror)
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} PkgConfig::CMOCKA)
  tenure_register_test(${name} COMMAND ${name} ${arg_ARGS} TIMEOUT ${arg_TIMEOUT})
endfunction()

# The same, for a test that expects objects to die. AddressSanitizer reuses fake frames without clearing them, and a
# test cannot rid them of stale pointers.
function(tenure_add_heap_test name)
  tenure_add_test(${name} ${ARGN})
  set_property(TEST ${name} APPEND PROPERTY ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=0)
endfunction()

# tenure_add_topics(SUITE SUPPORT): makes each TOPIC_test.c of the folder such a test, SUITE_TOPIC_test, linked with the
# library SUPPORT. The target SUITE_tests builds them all.
function(tenure_add_topics suite support)
  add_custom_target(${suite}_tests)
  file(GLOB topics CONFIGURE_DEPENDS *_test.c)
  foreach(source IN LISTS topics)
    cmake_path(GET source STEM topic)
    tenure_add_heap_test(${suite}_${topic} SOURCES ${source} LIBRARIES ${support} TIMEOUT 300)
    add_dependencies(${suite}_tests ${suite}_${topic})
  endforeach()
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()

# It plays a host that uses RCU.
target_link_libraries(collector_fork_test PRIVATE PkgConfig::HOSTS_URCU)

# The emulator cannot start threads in the child of a threaded process, so the stress program must not fork there.
if(CMAKE_CROSSCOMPILING)
  set_source_files_properties(${PROJECT_SOURCE_DIR}/stress/process.c TARGET_DIRECTORY tenure-stress
                              PROPERTIES COMPILE_DEFINITIONS TENURE_EMULATED)
endif()
