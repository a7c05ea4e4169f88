add_library(cached_harness OBJECT harness.c)
target_compile_definitions(cached_harness PRIVATE SERVER_PATH="$<TARGET_FILE:tenure-cached>")
target_link_libraries(cached_harness PUBLIC PkgConfig::CMOCKA Threads::Threads)
add_dependencies(cached_harness tenure-cached)

foreach(suite protocol limits clients differential operating)
  tenure_add_test(cached_${suite} SOURCES ${suite}.c LIBRARIES cached_harness TIMEOUT 180)
endforeach()
target_compile_definitions(cached_operating PRIVATE SOURCE_DIR="${PROJECT_SOURCE_DIR}")
