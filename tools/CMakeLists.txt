pkg_check_modules(TOOLS_JANSSON REQUIRED IMPORTED_TARGET jansson)

# Everything but main, so that tests can call it.
file(GLOB sources CONFIGURE_DEPENDS *.c */*.c ../formats/reader/*.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/main.c)
add_library(tenure_tools STATIC ${sources})
target_compile_options(tenure_tools PRIVATE ${TENURE_WARNINGS})
target_link_libraries(tenure_tools PUBLIC tenure_internal PkgConfig::TOOLS_JANSSON)

add_executable(tenure main.c)
target_compile_options(tenure PRIVATE ${TENURE_WARNINGS})
target_link_libraries(tenure PRIVATE tenure_tools)
