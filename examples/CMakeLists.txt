foreach(example first persistent_map custom_policy)
  string(REPLACE "_" "-" target example-${example})
  add_executable(${target} ${example}.c)
  target_compile_options(${target} PRIVATE ${TENURE_WARNINGS})
  target_link_libraries(${target} PRIVATE tenure::tenure)
endforeach()
target_link_libraries(example-persistent-map PRIVATE tenure::collections)

pkg_check_modules(LIBUV REQUIRED IMPORTED_TARGET libuv)
add_executable(tenure-cached cached/commands.c cached/counters.c cached/key_list.c cached/main.c cached/memory.c
                             cached/monitor.c cached/request.c cached/session.c cached/stats.c cached/store.c
                             cached/text.c cached/worker.c)
target_compile_options(tenure-cached PRIVATE ${TENURE_WARNINGS})
target_link_libraries(tenure-cached PRIVATE tenure::collections PkgConfig::LIBUV)

add_subdirectory(scheme)
add_subdirectory(broker EXCLUDE_FROM_ALL)
