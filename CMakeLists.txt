cmake_minimum_required(VERSION 3.21)

file(STRINGS include/tenure.h version_line REGEX "^#define TN_VERSION ")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(tenure VERSION ${version} LANGUAGES C
        DESCRIPTION "A concurrent, generational, compacting garbage collector")

set(TENURE_SANITIZE "" CACHE STRING "Build with a sanitizer: empty, thread or address")
set_property(CACHE TENURE_SANITIZE PROPERTY STRINGS "" thread address)
option(TENURE_JEMALLOC "Keep the collector's metadata in jemalloc, in a process that has it" ON)

include(GNUInstallDirs)
include(cmake/flags.cmake)
include(cmake/library.cmake)
add_subdirectory(collections)

# A project that takes Tenure in through FetchContent or add_subdirectory gets the libraries and nothing else.
if(NOT PROJECT_IS_TOP_LEVEL)
  return()
endif()

option(BUILD_TESTING "Build the tests" ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
find_package(Threads REQUIRED)
include(cmake/internal.cmake)

foreach(folder tools bench stress examples)
  add_subdirectory(${folder})
endforeach()
if(BUILD_TESTING)
  enable_testing()
  add_subdirectory(tests)
endif()

include(cmake/install.cmake)
include(cmake/package.cmake)
