# One optimised program, which compiles only if the plugin runs.
cmake_minimum_required(VERSION 3.21)
project(small C)
find_package(tenure REQUIRED)
add_executable(small ../main.c)
target_compile_options(small PRIVATE -O2)
target_link_libraries(small PRIVATE tenure::tenure)
