file(GLOB stress_sources CONFIGURE_DEPENDS *.c)
add_executable(tenure-stress ${stress_sources})
target_link_libraries(tenure-stress PRIVATE tenure_faults)
target_compile_options(tenure-stress PRIVATE ${TENURE_WARNINGS})
