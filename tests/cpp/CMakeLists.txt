if(NOT CMAKE_CXX_COMPILER OR CMAKE_CROSSCOMPILING)
  return()
endif()
enable_language(CXX)
set(CMAKE_CXX_FLAGS "${CMAKE_C_FLAGS}")
set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1")

foreach(topic objects guards calls)
  tenure_add_heap_test(cpp.${topic} SOURCES ${topic}_test.cpp LIBRARIES tenure::tenure -Wl,-z,now)
  target_compile_options(cpp.${topic} PRIVATE -std=c++20 -Wconversion)
endforeach()

if(TENURE_SANITIZE OR CMAKE_C_FLAGS MATCHES "--coverage")
  return()
endif()
foreach(case manual misuse inline)
  tenure_register_test(cpp.${case} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${case} $<TARGET_FILE_DIR:tenure_shared>
                       TIMEOUT 600)
endforeach()

# A benchmark, which is built here because this is where the C++ compiler is found.
add_executable(tenure-bench-handles ${PROJECT_SOURCE_DIR}/bench/handles/handles.cpp)
target_compile_options(tenure-bench-handles PRIVATE -std=c++20 -O2 -Wall -Wextra -Wconversion -Werror)
target_link_libraries(tenure-bench-handles PRIVATE tenure::tenure)
