# The models do not depend on how the library is built, so one build checks them.
if(TENURE_SANITIZE OR NOT CMAKE_BUILD_TYPE STREQUAL "Release")
  return()
endif()

# check_model(MODEL [VARIANT INVARIANT]...)
# The model must hold, and each broken variant must fail on the invariant named after it.
function(check_model model)
  set(check ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${CMAKE_C_COMPILER} ${CMAKE_CURRENT_SOURCE_DIR}/${model}.pml)
  tenure_register_test(model_${model} COMMAND ${check})
  set(rest ${ARGN})
  while(rest)
    list(POP_FRONT rest variant invariant)
    string(TOLOWER model_${model}_rejects_${variant} name)
    tenure_register_test(${name} COMMAND ${check} ${variant} ${invariant})
  endwhile()
endfunction()

check_model(handshake
            WAKE_WITHOUT_CAS thread_has_one_owner
            NEWCOMER_NOT_STOPPED nobody_runs_in_a_stop
            UNPARK_KEEPS_BARRIERS threads_have_the_barriers
            LEAVE_WHILE_ASKED nobody_waits_for_ever
            PARK_PREEMPTED nobody_waits_for_ever)
check_model(snapshot
            STORE_WITHOUT_EXCHANGE what_is_reachable_is_marked
            GREY_STORE_UNSHADED what_is_reachable_is_marked
            FLIP_BEFORE_BARRIERS what_is_reachable_is_marked
            FLIP_AFTER_READING what_is_reachable_is_marked
            LEAVE_WITHOUT_NOTING what_is_reachable_is_marked)
check_model(buffers
            FLAGS_RELAXED black_run_has_a_barrier
            BLACK_EDEN eden_is_never_black
            SCOPE_GOES_ON reused_memory_is_not_scanned
            SCOPE_WHILE_GREY reused_memory_is_not_scanned)
check_model(termination
            SHADE_WITHOUT_POSTPONING what_is_reachable_is_scanned
            READER_NOT_GREY what_is_reachable_is_scanned
            LOOK_AFTER_ANSWERING what_is_reachable_is_scanned
            GREY_PIN_UNNOTED what_is_reachable_is_scanned
            UNPIN_UNNOTED what_is_reachable_is_scanned
            NOTE_AFTER_ANSWERING what_is_reachable_is_scanned)
check_model(generations
            NOTES_ONLY_YOUNG what_is_reachable_is_scanned
            DROPS_OLD_ENTRIES what_is_reachable_is_scanned
            STATE_WITHOUT_FLAGS live_target_is_not_refused
            VALUE_UNSHADED what_is_reachable_is_scanned)
check_model(cards
            RAISE_TRUSTS_CARD from_space_is_updated
            DIRTIED_NOT_KEPT young_targets_are_found
            PROMOTION_UNNOTED young_targets_are_found
            SCAN_LOWERS_DIRTY young_targets_are_found)
check_model(holds
            FLAGS_BEFORE_COUNT what_is_held_stays
            COUNT_BEFORE_FLAGS what_is_held_stays
            NEVER_HOLDING what_is_held_stays
            ALLOW_WITHOUT_CAS what_is_held_stays
            EPOCH_BEFORE_STACKS from_space_is_unreachable
            HOLDS_AT_ANY_TIME marks_are_left_clear)
check_model(copy
            COPIERS_NOT_AWAITED object_has_one_address
            FORWARD_WITHOUT_CAS object_has_one_address
            HEAL_WITHOUT_CAS no_store_is_lost
            NO_HANDSHAKE object_has_one_address)
check_model(fibers
            WAKE_WITHOUT_READING what_is_reachable_is_marked
            SUSPEND_WITHOUT_NOTING what_is_reachable_is_marked
            SUSPEND_WITHOUT_HOLD what_a_stack_holds_stays
            VISIT_WITHOUT_HANDSHAKE what_a_stack_holds_stays
            REMOVE_WITHOUT_WAIT no_freed_stack_is_read)
check_model(fiber_parking
            SUSPEND_WITHOUT_STAMP parked_fiber_is_covered_by_pins
            HEAP_EPOCH_FIRST parked_fiber_is_covered_by_pins
            ANSWER_WITHOUT_STAMP parked_fiber_is_covered_by_pins
            PARK_WITHOUT_CAS parked_fiber_is_covered_by_pins)
