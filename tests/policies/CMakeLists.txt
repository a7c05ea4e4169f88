add_library(policy_test_support STATIC support.c)
target_include_directories(policy_test_support PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(policy_test_support PUBLIC PkgConfig::CMOCKA)
target_compile_definitions(policy_test_support PUBLIC SOURCE_DIR="${PROJECT_SOURCE_DIR}")

foreach(name options limits census site_census costs site_policy tenuring profile advice)
  tenure_add_test(policies_${name} SOURCES ${name}_test.c LIBRARIES policy_test_support tenure_faults)
endforeach()
tenure_add_test(policies_pacing SOURCES pacing_test.c simulator.c LIBRARIES policy_test_support tenure_faults)
