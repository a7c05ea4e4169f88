# `cpack` makes a .deb; `cpack --config CPackSourceConfig.cmake` makes a source archive.

set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Tenure project")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "The core and collections libraries, their headers, the compiler plugins, and the tools.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "gnuplot-nox | gnuplot") # for the tools' charts
# To link the static library, and to build the plugin for another compiler.
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "g++, gcc-12-plugin-dev, llvm-dev, libclang-dev")

set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_SOURCE_PACKAGE_FILE_NAME tenure-${PROJECT_VERSION})
# These are regular expressions over whole paths.
string(REGEX REPLACE "[][+.*?^$()|]" "\\\\\\0" source_pattern "${PROJECT_SOURCE_DIR}")
string(REGEX REPLACE "[][+.*?^$()|]" "\\\\\\0" binary_pattern "${PROJECT_BINARY_DIR}")
set(CPACK_SOURCE_IGNORE_FILES "^${source_pattern}/(\\.git|build[^/]*)(/|$)" "^${binary_pattern}(/|$)")

include(CPack)
