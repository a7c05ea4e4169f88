add_library(runtimes_test_support STATIC coroutine.c phases.c probes.c)
target_compile_options(runtimes_test_support PRIVATE -Wall -Wextra -Werror)
target_link_libraries(runtimes_test_support PUBLIC collector_test_support)

tenure_add_topics(runtimes runtimes_test_support)

# These assert only that objects survive, so they run again with locals on ASan's fake stack.
if(TENURE_SANITIZE STREQUAL "address")
  tenure_register_test(runtimes_fake_stack_fibers COMMAND runtimes_fibers_test fibers_*)
endif()

# Debian's Boost.Context does not tell the sanitizers of its switches.
include(CheckLanguage)
check_language(CXX)
find_library(BOOST_CONTEXT boost_context)
if(CMAKE_CXX_COMPILER AND BOOST_CONTEXT AND NOT TENURE_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  enable_language(CXX)
  tenure_add_test(runtimes_boost SOURCES boost.cpp LIBRARIES tenure::tenure ${BOOST_CONTEXT})
  target_compile_features(runtimes_boost PRIVATE cxx_std_17)
  add_dependencies(runtimes_tests runtimes_boost)
endif()
