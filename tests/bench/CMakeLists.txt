tenure_add_test(bench_latency SOURCES test_latency.c ${PROJECT_SOURCE_DIR}/bench/harness/latency.c LIBRARIES m)
target_include_directories(bench_latency PRIVATE ${PROJECT_SOURCE_DIR}/bench)

# At full size the program knows each checksum, and fails on a wrong one.
if(NOT TENURE_SANITIZE AND CMAKE_BUILD_TYPE STREQUAL "Release")
  foreach(workload trees window serve latency phases splay queue spike serve-scoped index gcbench persistent lru deep
                   pool populations swap unequal)
    tenure_register_test(bench_full_${workload} COMMAND tenure-bench ${workload})
  endforeach()
endif()

find_package(Python3 3.11 COMPONENTS Interpreter)
if(NOT Python3_FOUND)
  message(WARNING "Without Python 3.11 or later, the benchmark commands are not tested")
  return()
endif()

# Boehm cannot compact, and some workloads fragment a fixed heap until it runs out.
set(tenure-bench-boehm_flags --heap=default)
foreach(program tenure-bench tenure-bench-boehm tenure-bench-jemalloc tenure-bench-mimalloc)
  if(TARGET ${program})
    tenure_register_test(bench_checksums_${program}
                         COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/checksums.py $<TARGET_FILE:${program}>
                                 ${${program}_flags} TIMEOUT 300)
  endif()
endforeach()

if(TARGET tenure-bench-counting)
  tenure_register_test(bench_live_bytes COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/live_bytes.py
                                                $<TARGET_FILE:tenure-bench> $<TARGET_FILE:tenure-bench-counting>)
endif()

set(commands Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/commands.py ${PROJECT_BINARY_DIR})
tenure_register_test(bench_program COMMAND ${commands} Program TIMEOUT 300)
if(NOT TENURE_SANITIZE)
  tenure_register_test(bench_comparisons COMMAND ${commands} Comparisons TIMEOUT 600)
endif()
