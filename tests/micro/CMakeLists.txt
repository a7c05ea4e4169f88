# A benchmark, which is here because it holds the collector with the tests' hooks. tests/bench runs it.
if(NOT TENURE_SANITIZE)
  add_executable(tenure-micro main.c calls.c stepper.c ${PROJECT_SOURCE_DIR}/bench/harness/system.c)
  target_include_directories(tenure-micro PRIVATE ${PROJECT_SOURCE_DIR}/bench)
  target_compile_options(tenure-micro PRIVATE ${TENURE_WARNINGS})
  target_link_libraries(tenure-micro PRIVATE tenure_faults m)
  add_dependencies(bench-programs tenure-micro)

  tenure_add_test(runtimes_locals_cost_test LIBRARIES tenure_faults m
                  SOURCES locals_test.c stepper.c ${PROJECT_SOURCE_DIR}/bench/harness/system.c)
  target_include_directories(runtimes_locals_cost_test PRIVATE ${PROJECT_SOURCE_DIR}/bench)
endif()
