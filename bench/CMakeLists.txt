# One set of workloads, compiled once for each memory manager.
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
file(GLOB shared_sources CONFIGURE_DEPENDS harness/*.c workloads/*.c)
list(APPEND shared_sources ../base/options/number.c) # --heap reads sizes as max_heap does, whatever the manager

function(add_bench_program name manager)
  string(TOUPPER ${manager} macro)
  add_executable(${name} main.c commands/workload.c managers/${manager}.c ${shared_sources} ${ARGN})
  target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR} ${PROJECT_SOURCE_DIR})
  target_compile_definitions(${name} PRIVATE MANAGER_${macro} BENCH_VERSION="${PROJECT_VERSION}")
  # Advice names sites by file and line, and should not depend on where the checkout is.
  target_compile_options(${name} PRIVATE ${TENURE_WARNINGS} -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
  target_link_libraries(${name} PRIVATE Threads::Threads m)
endfunction()

add_bench_program(tenure-bench tenure commands/demo.c commands/demo_sites.c
                  commands/list.c commands/micro.c commands/operating.c commands/pacing.c commands/pauses.c
                  commands/runtimes.c commands/steady.c commands/sweep.c sweep/dimensions.c sweep/shares.c)
target_compile_definitions(tenure-bench PRIVATE WITH_COMMANDS)
pkg_check_modules(BENCH_JANSSON REQUIRED IMPORTED_TARGET jansson)
target_link_libraries(tenure-bench PRIVATE tenure::static PkgConfig::BENCH_JANSSON)

# No peer works under a sanitizer, and what a workload leaves unfreed would count as a leak.
if(NOT TENURE_SANITIZE)
  pkg_check_modules(BENCH_BOEHM IMPORTED_TARGET bdw-gc)
  if(BENCH_BOEHM_FOUND)
    add_bench_program(tenure-bench-boehm boehm)
    target_link_libraries(tenure-bench-boehm PRIVATE PkgConfig::BENCH_BOEHM)
  endif()

  pkg_check_modules(BENCH_JEMALLOC IMPORTED_TARGET jemalloc)
  if(BENCH_JEMALLOC_FOUND)
    add_bench_program(tenure-bench-jemalloc jemalloc managers/by_hand.c)
    target_link_libraries(tenure-bench-jemalloc PRIVATE PkgConfig::BENCH_JEMALLOC)
    # Or the compiler turns malloc and memset into calloc, which is slower.
    target_compile_options(tenure-bench-jemalloc PRIVATE -fno-builtin-malloc)
  endif()

  find_library(BENCH_MIMALLOC mimalloc)
  if(BENCH_MIMALLOC)
    add_bench_program(tenure-bench-mimalloc mimalloc managers/by_hand.c)
    target_link_libraries(tenure-bench-mimalloc PRIVATE ${BENCH_MIMALLOC})
    target_compile_options(tenure-bench-mimalloc PRIVATE -fno-builtin-malloc)
  endif()

  if(BUILD_TESTING)
    add_bench_program(tenure-bench-counting counting)
  endif()
endif()

add_custom_target(bench-programs DEPENDS tenure-bench $<TARGET_NAME_IF_EXISTS:tenure-bench-boehm>
                                         $<TARGET_NAME_IF_EXISTS:tenure-bench-jemalloc>
                                         $<TARGET_NAME_IF_EXISTS:tenure-bench-mimalloc>)

add_subdirectory(containers)
