# The broker and its twin are built only when asked for, or tested, since asio is slow to compile.
find_path(ASIO_FOLDER asio/io_context.hpp)
if(NOT CMAKE_CXX_COMPILER OR NOT ASIO_FOLDER OR CMAKE_CROSSCOMPILING)
  return()
endif()
enable_language(CXX)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")
add_compile_definitions(ASIO_HAS_CO_AWAIT ASIO_HAS_STD_COROUTINE) # asio 1.22 does not know that Clang has them
add_compile_options(${TENURE_WARNINGS} $<$<CXX_COMPILER_ID:GNU>:-Wno-tsan>) # asio has fences
include_directories(${CMAKE_CURRENT_SOURCE_DIR} SYSTEM ${ASIO_FOLDER})

add_library(broker_server OBJECT server.cpp)
target_link_libraries(broker_server PUBLIC Threads::Threads)
add_executable(example-broker on_tenure.cpp)
target_link_libraries(example-broker PRIVATE broker_server tenure::collections)
add_executable(tenure-bench-broker-twin ${PROJECT_SOURCE_DIR}/bench/broker_twin/on_shared_ptr.cpp)
target_link_libraries(tenure-bench-broker-twin PRIVATE broker_server)
