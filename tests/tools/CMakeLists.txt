set(TENURE_DATA ${PROJECT_SOURCE_DIR}/../shared/data CACHE PATH
    "The folder of third-party logs and traces; tests that need an absent one are skipped")
pkg_check_modules(TOOL_TESTS_JANSSON REQUIRED IMPORTED_TARGET jansson)

add_library(tool_test_support STATIC run.c)
target_link_libraries(tool_test_support PUBLIC policy_test_support PkgConfig::TOOL_TESTS_JANSSON)
target_compile_definitions(tool_test_support PRIVATE TENURE_PROGRAM="$<TARGET_FILE:tenure>")
add_dependencies(tool_test_support tenure)

foreach(name usage signals results replay jvm simulate advise)
  tenure_add_test(tools_${name} SOURCES ${name}_test.c LIBRARIES tool_test_support tenure_internal)
endforeach()
tenure_add_test(tools_dating SOURCES dating_test.c LIBRARIES policy_test_support tenure_tools)
tenure_add_test(tools_play SOURCES play_test.c LIBRARIES tool_test_support tenure::static)
tenure_add_test(tools_real_data SOURCES real_data_test.c LIBRARIES tool_test_support ARGS ${TENURE_DATA})
tenure_add_test(tools_live_heap SOURCES live_heap_test.c LIBRARIES tool_test_support tenure::static)

# The findings go by the collector's share of the CPU time, which instrumented code distorts.
if(NOT TENURE_SANITIZE AND NOT CMAKE_C_FLAGS MATCHES "--coverage" AND NOT CMAKE_BUILD_TYPE STREQUAL "Debug")
  tenure_add_test(tools_remedies SOURCES remedies_test.c LIBRARIES tool_test_support tenure::static)
endif()
