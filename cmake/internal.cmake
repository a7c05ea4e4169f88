# The library as the tools and tests see it, with its internal headers and symbols. Neither is installed.

add_library(tenure_internal STATIC EXCLUDE_FROM_ALL $<TARGET_OBJECTS:tenure_objects>)

# The same with assertions and the injection points of base/fault.h.
add_library(tenure_faults STATIC EXCLUDE_FROM_ALL)
tenure_compile_library(tenure_faults)
target_compile_definitions(tenure_faults PUBLIC TENURE_FAULTS)
target_compile_options(tenure_faults PUBLIC -UNDEBUG)

foreach(target tenure_internal tenure_faults)
  target_include_directories(${target} INTERFACE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include
                                                 ${TENURE_URCU_INCLUDE_DIRS})
  target_link_libraries(${target} INTERFACE ${TENURE_DEPENDENCIES})
  tenure_protect_users(${target} ${TENURE_PLUGINS})
endforeach()

# The sanitizers' runtimes must match, so the C++ compiler is the C compiler's own. The library needs none.
string(REPLACE "GNU" "g++" partner ${CMAKE_C_COMPILER_ID})
string(REPLACE "Clang" "clang++" partner ${partner})
find_program(CMAKE_CXX_COMPILER ${partner})
