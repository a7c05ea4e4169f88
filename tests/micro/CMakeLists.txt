# Two benchmarks, which are here because they reach into the collector. tests/bench runs tenure-micro.
if(NOT TENURE_SANITIZE)
  add_executable(tenure-micro main.c calls.c stepper.c ${PROJECT_SOURCE_DIR}/bench/harness/system.c)
  target_include_directories(tenure-micro PRIVATE ${PROJECT_SOURCE_DIR}/bench)
  target_compile_options(tenure-micro PRIVATE ${TENURE_WARNINGS})
  target_link_libraries(tenure-micro PRIVATE tenure_faults m)
  add_dependencies(bench-programs tenure-micro)

  add_executable(tenure-cores cores.c schedule.c stepper.c ${PROJECT_SOURCE_DIR}/bench/harness/system.c)
  target_include_directories(tenure-cores PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/bench)
  target_compile_options(tenure-cores PRIVATE ${TENURE_WARNINGS})
  target_link_libraries(tenure-cores PRIVATE tenure_faults m)
  target_link_options(tenure-cores PRIVATE LINKER:--wrap=gang_run,--wrap=packet_list_push,--wrap=pthread_mutex_lock)
  add_dependencies(bench-programs tenure-cores)
  tenure_register_test(cores COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cores.sh $<TARGET_FILE:tenure-cores>)

  tenure_add_test(runtimes_locals_cost_test LIBRARIES tenure_faults m
                  SOURCES locals_test.c stepper.c ${PROJECT_SOURCE_DIR}/bench/harness/system.c)
  target_include_directories(runtimes_locals_cost_test PRIVATE ${PROJECT_SOURCE_DIR}/bench)
endif()
