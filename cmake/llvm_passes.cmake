# Builds plugins/llvm_pass.cpp for each LLVM whose headers are installed, and the plugin that picks among them.
# Sets TENURE_PASS_VERSIONS and TENURE_PASS_FILES, which are empty if there is no such LLVM.

set(TENURE_LLVM "auto" CACHE STRING "Major versions of LLVM to build the pass for: auto, none, or a list")
set(TENURE_PASS_VERSIONS "")
set(TENURE_PASS_FILES "")

set(wanted ${TENURE_LLVM})
if(TENURE_LLVM STREQUAL "none" OR CMAKE_CROSSCOMPILING)
  set(wanted "")
elseif(TENURE_LLVM STREQUAL "auto")
  set(wanted 14 15 16 17 18 19 20 21 22) # a later one may not compile it, which must not break the build
  if(NOT PROJECT_IS_TOP_LEVEL OR TENURE_SANITIZE) # the host's compilers are known
    set(used "")
    foreach(language C CXX)
      if(CMAKE_${language}_COMPILER_ID STREQUAL "Clang")
        string(REGEX MATCH "^[0-9]+" major ${CMAKE_${language}_COMPILER_VERSION})
        list(APPEND used ${major})
      endif()
    endforeach()
    list(JOIN used "|" used)
    list(FILTER wanted INCLUDE REGEX "^(${used})$")
  endif()
endif()

# Sets `result` to the folder of that version's headers, or to nothing.
function(tenure_find_llvm result major)
  set(${result} "" PARENT_SCOPE)
  foreach(tool llvm-config-${major} llvm-config)
    execute_process(COMMAND ${tool} --version --includedir OUTPUT_VARIABLE answer ERROR_QUIET)
    if(answer MATCHES "^${major}\\.[^\n]*\n([^\n]+)")
      if(EXISTS ${CMAKE_MATCH_1}/llvm/Passes/PassBuilder.h)
        set(${result} ${CMAKE_MATCH_1} PARENT_SCOPE)
        return()
      endif()
    endif()
  endforeach()
endfunction()

foreach(major IN LISTS wanted)
  tenure_find_llvm(headers ${major})
  find_program(TENURE_PASS_COMPILER NAMES c++ g++ clang++ clang++-${major})
  if(headers AND TENURE_PASS_COMPILER)
    # Not a target, so that Tenure does not enable C++ in a host that has none. Clang supplies LLVM's symbols.
    set(pass ${PROJECT_BINARY_DIR}/protection/llvm_pass_${major}.so)
    add_custom_command(
      OUTPUT ${pass}
      COMMAND ${CMAKE_COMMAND} -E make_directory ${PROJECT_BINARY_DIR}/protection
      COMMAND ${TENURE_PASS_COMPILER} -std=c++17 -O1 -DNDEBUG -shared -fPIC -fno-rtti -fno-exceptions -fvisibility=hidden
              ${TENURE_WARNINGS} -isystem ${headers} ${PROJECT_SOURCE_DIR}/plugins/llvm_pass.cpp -o ${pass}
      DEPENDS ${PROJECT_SOURCE_DIR}/plugins/llvm_pass.cpp
      COMMENT "Building the pass for LLVM ${major}" VERBATIM)
    list(APPEND TENURE_PASS_VERSIONS ${major})
    list(APPEND TENURE_PASS_FILES ${pass})
  elseif(NOT TENURE_LLVM STREQUAL "auto")
    message(FATAL_ERROR "TENURE_LLVM names ${major}, which needs llvm-config-${major}, its headers and a C++ compiler")
  else()
    find_program(clang_${major} clang-${major} NO_CACHE)
    if(clang_${major})
      message(STATUS "Clang ${major} gets no pass without llvm-${major}-dev and a C++ compiler; see docs/compilers.md")
    endif()
  endif()
endforeach()
