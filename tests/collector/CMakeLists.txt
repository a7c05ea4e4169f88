pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

add_library(collector_test_support STATIC support.c objects.c process.c)
target_compile_options(collector_test_support PRIVATE -Wall -Wextra -Werror)
target_link_libraries(collector_test_support PUBLIC tenure_faults PkgConfig::CMOCKA PkgConfig::JANSSON)
# Lazy binding saves every register on the stack at a function's first call, where a scan would find them.
target_link_options(collector_test_support INTERFACE LINKER:-z,now)

add_custom_target(collector_tests)
file(GLOB topics CONFIGURE_DEPENDS *_test.c)
foreach(source IN LISTS topics)
  cmake_path(GET source STEM topic)
  tenure_add_test(collector_${topic} SOURCES ${source} LIBRARIES collector_test_support TIMEOUT 300)
  add_dependencies(collector_tests collector_${topic})
endforeach()
