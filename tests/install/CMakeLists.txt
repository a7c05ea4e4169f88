set(check ${CMAKE_CURRENT_SOURCE_DIR}/check.sh)

# These are about the library that ships. A sanitizer brings its own malloc, and coverage its own symbols.
if(TENURE_SANITIZE OR CMAKE_C_FLAGS MATCHES "--coverage")
  return()
endif()

foreach(case package symbols pkg_config cmake_package other_compiler merged_usr urcu_host misuse
             fetch_content)
  tenure_register_test(install.${case} COMMAND ${check} ${case} ${PROJECT_BINARY_DIR} TIMEOUT 300)
  set_property(TEST install.${case} APPEND PROPERTY ENVIRONMENT TEMPTING_SEEDS=${TENURE_TEMPTING_SEEDS})
  if(case STREQUAL "package")
    set_tests_properties(install.${case} PROPERTIES FIXTURES_SETUP packages)
  else()
    set_tests_properties(install.${case} PROPERTIES FIXTURES_REQUIRED packages)
  endif()
endforeach()

# build_systems.sh has two more, which need larger tools.
foreach(system make cmake_pkg_config meson cgo ccache)
  tenure_register_test(install.build_with.${system} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/build_systems.sh ${system} ${PROJECT_BINARY_DIR}
                       TIMEOUT 300)
endforeach()
