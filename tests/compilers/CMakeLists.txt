tenure_add_test(compilers.layouts SOURCES layouts_test.c LIBRARIES tenure_internal)
tenure_add_test(compilers.keep SOURCES keep_test.c LIBRARIES tenure::tenure -Wl,-z,now)
target_compile_options(compilers.keep PRIVATE -O2)
set_property(TEST compilers.keep APPEND PROPERTY ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=0)

# Generated programs in C that lose data at -O2 unless they are protected, under GCC 12 or Clang 14. With the one
# in C++, they cover every family.
set(TENURE_TEMPTING_SEEDS 55,88,112,118,123,138,172,173,225,233,243,300,307,350,418,580,1263,1439 CACHE INTERNAL "")
set(tempting_cpp_seed 357)

# The rest is about the code that the native compilers really ship, which instrumentation changes.
if(TENURE_SANITIZE OR CMAKE_CROSSCOMPILING OR CMAKE_C_FLAGS MATCHES "--coverage")
  return()
endif()

foreach(case layouts strict_slots keep_is_free)
  tenure_register_test(compilers.header.${case} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check_header.sh ${case} TIMEOUT 600)
endforeach()

foreach(case rare_shapes aggregates results calls valid_ir off_the_stack quiet_loops interpreters refusals misfits)
  tenure_register_test(compilers.plugin.${case}
                       COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check_plugin.sh ${case} ${PROJECT_BINARY_DIR} TIMEOUT 600)
endforeach()

set(run_loops python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/run_loops.py --build ${PROJECT_BINARY_DIR})
set(tempting --jobs=1 --seeds=${TENURE_TEMPTING_SEEDS},${tempting_cpp_seed})
tenure_register_test(compilers.sample COMMAND ${run_loops} ${tempting},0-16 TIMEOUT 900)
tenure_register_test(compilers.profiled COMMAND ${run_loops} ${tempting} "--level=-O2 -fprofile-use" TIMEOUT 600)
tenure_register_test(compilers.control COMMAND ${run_loops} ${tempting} --control --level=-O2 TIMEOUT 600)

add_custom_target(loops COMMAND ${run_loops} USES_TERMINAL VERBATIM)
add_dependencies(loops tenure_shared tenure_other_plugins)
