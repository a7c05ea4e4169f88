pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

add_library(collector_test_support STATIC support.c objects.c process.c bare_heap.c inspection.c laggard.c)
target_compile_options(collector_test_support PRIVATE -Wall -Wextra -Werror)
target_link_libraries(collector_test_support PUBLIC tenure_faults PkgConfig::CMOCKA PkgConfig::JANSSON)
# Lazy binding saves every register on the stack at a function's first call, where a scan would find them.
target_link_options(collector_test_support INTERFACE LINKER:-z,now)

add_custom_target(collector_tests)
file(GLOB topics CONFIGURE_DEPENDS *_test.c)
foreach(source IN LISTS topics)
  cmake_path(GET source STEM topic)
  tenure_add_test(collector_${topic} SOURCES ${source} LIBRARIES collector_test_support TIMEOUT 300)
  add_dependencies(collector_tests collector_${topic})
  # Fake frames are reused without being cleared, and a test cannot scrub them of stale pointers.
  set_property(TEST collector_${topic} APPEND PROPERTY ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=0)
endforeach()
target_sources(collector_cards_test PRIVATE card_scan.c)
foreach(test collector_exhaustion_test collector_staying_test)
  target_sources(${test} PRIVATE holders.c)
  target_link_libraries(${test} PRIVATE runtimes_test_support)
endforeach()
target_sources(collector_handshakes_test PRIVATE after_cut.c)
target_link_libraries(collector_handshakes_test PRIVATE runtimes_test_support)
target_link_options(collector_handshakes_test PRIVATE LINKER:--wrap=free_space_take)
target_link_options(collector_late_thread_test PRIVATE
                    LINKER:--wrap=thread_sleep,--wrap=futex_wait,--wrap=condition_wait,--wrap=thread_activity_of)
target_link_options(collector_marking_end_test PRIVATE LINKER:--wrap=satb_shade)
target_link_options(collector_sharing_test PRIVATE LINKER:--wrap=pthread_mutex_lock)
target_link_options(collector_races_test PRIVATE LINKER:--wrap=fault_yield,--wrap=sched_yield)

# These assert only that objects survive, so they run again with locals on ASan's fake stack.
if(TENURE_SANITIZE STREQUAL "address")
  tenure_register_test(collector_fake_stack_roots COMMAND collector_references_test pitfall_sanitizer_hides_roots)
  tenure_register_test(collector_fake_stack_scopes COMMAND collector_scopes_test every_way_out_is_caught*)
  tenure_register_test(collector_fake_stack_threads COMMAND collector_threads_test *block*)
  tenure_register_test(collector_fake_stack_blocking COMMAND collector_entering_test a_blocking_call_holds*)
endif()
