tenure_add_test(compilers.layouts SOURCES layouts_test.c LIBRARIES tenure_internal)
tenure_add_test(compilers.keep SOURCES keep_test.c LIBRARIES tenure::tenure -Wl,-z,now)
target_compile_options(compilers.keep PRIVATE -O2)
set_property(TEST compilers.keep APPEND PROPERTY ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=0)

# Generated programs in C that lose data at -O2 unless they are protected: under GCC, and then under Clang.
set(TENURE_TEMPTING_SEEDS 36,52,103,256,433,595,692,1028 CACHE INTERNAL "")

# The rest is about the code that the native compilers really ship, which instrumentation changes.
if(TENURE_SANITIZE OR CMAKE_CROSSCOMPILING OR CMAKE_C_FLAGS MATCHES "--coverage")
  return()
endif()

foreach(case layouts strict_slots telling pragma keep_is_free)
  tenure_register_test(compilers.header.${case} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check_header.sh ${case} TIMEOUT 600)
endforeach()

# Each of GCC's flags for x86-64 is needed, and together they are enough.
if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_C_COMPILER_VERSION MATCHES "^12\\.")
  add_library(loops_harness OBJECT harness.c)
  target_compile_options(loops_harness PRIVATE -O2 -Wall -Wextra -Werror)
  target_link_libraries(loops_harness PUBLIC tenure::tenure -Wl,-z,now)
  set(passes none ivopts tree-slsr tree-ter schedule-insns2)
  foreach(pass IN LISTS passes)
    set(name compilers.witnesses.${pass})
    add_executable(${name} witnesses.c)
    target_compile_options(${name} PRIVATE -O2 -Wall -Wextra -Werror)
    target_link_libraries(${name} PRIVATE loops_harness)
    tenure_register_test(${name} COMMAND ${name})
    list(FIND passes ${pass} number)
    if(number EQUAL 0)
      set_tests_properties(${name} PROPERTIES FAIL_REGULAR_EXPRESSION "a cycle|harshest")
    else()
      # clang-tidy could not read these commands.
      set_target_properties(${name} PROPERTIES TENURE_UNPROTECTED ON EXPORT_COMPILE_COMMANDS OFF)
      target_compile_options(${name} PRIVATE -fno-ivopts -fno-tree-slsr -fno-tree-ter -fno-schedule-insns2 -f${pass})
      set_tests_properties(${name} PROPERTIES PASS_REGULAR_EXPRESSION "${number} (a cycle|the harshest)")
    endif()
  endforeach()
endif()

set(prefix ${CMAKE_CURRENT_BINARY_DIR}/prefix)
set(install ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR} --prefix ${prefix})
set(with_prefix ${CMAKE_COMMAND} -E env PKG_CONFIG_PATH=${prefix}/${CMAKE_INSTALL_LIBDIR}/pkgconfig)
set(run_loops ${with_prefix} python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/run_loops.py)
set(tempting --jobs=1 --seeds=${TENURE_TEMPTING_SEEDS})
set(two_levels --level=-O2 "--level=-O2 -flto")

tenure_register_test(compilers.install COMMAND ${install})
tenure_register_test(compilers.sample COMMAND ${run_loops} ${tempting},0-24 TIMEOUT 900)
tenure_register_test(compilers.no_flags COMMAND ${run_loops} ${tempting} ${two_levels} --flags=none --compiler=gcc TIMEOUT 600)
tenure_register_test(compilers.control COMMAND ${run_loops} ${tempting} ${two_levels} --flags=control TIMEOUT 600)
tenure_register_test(compilers.clang_pass COMMAND ${with_prefix} ${CMAKE_CURRENT_SOURCE_DIR}/check_clang_pass.sh TIMEOUT 600)
set_tests_properties(compilers.install PROPERTIES FIXTURES_SETUP prefix)
set_tests_properties(compilers.sample compilers.no_flags compilers.control compilers.clang_pass
                     PROPERTIES FIXTURES_REQUIRED prefix)

add_custom_target(loops COMMAND ${install} COMMAND ${run_loops} USES_TERMINAL VERBATIM)
add_dependencies(loops tenure_shared tenure_static tenure tenure-bench tenure-stress tenure-cached)
