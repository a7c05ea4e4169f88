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

check_model(copy
            NO_WAIT_AT_GATE object_has_one_address
            FORWARD_WITHOUT_CAS object_has_one_address
            HEAL_WITHOUT_CAS no_store_is_lost
            NO_HANDSHAKE object_has_one_address)
check_model(holds
            FLAGS_BEFORE_COUNT what_is_held_stays
            COUNT_BEFORE_FLAGS what_is_held_stays
            STACKS_NOT_HELD what_is_held_stays
            VERDICT_FROM_PINS copiers_agree
            HOLDS_AFTER_PAUSE marks_are_left_clear)
check_model(safepoint
            UNBLOCK_WITHOUT_CAS nobody_runs_in_a_pause
            NEWCOMER_NOT_HELD nobody_runs_in_a_pause
            ABANDON_QUIETLY late_thread_holds_nobody_up)
check_model(fibers
            WAKE_WITHOUT_READING what_is_reachable_is_marked
            PARK_WITHOUT_CAS what_a_stack_holds_stays
            SUSPEND_WITHOUT_HOLD what_a_stack_holds_stays
            REMOVE_WITHOUT_WAIT no_freed_stack_is_read)
check_model(fiber_parking
            SUSPEND_WITHOUT_STAMP parked_fiber_is_covered_by_pins
            HEAP_EPOCH_FIRST parked_fiber_is_covered_by_pins
            ANSWER_WITHOUT_STAMP parked_fiber_is_covered_by_pins
            PARK_WITHOUT_CAS parked_fiber_is_covered_by_pins)
check_model(termination
            SHADE_WITHOUT_REVIVING what_is_reachable_is_scanned
            EXCHANGE_ALONE what_is_reachable_is_scanned
            READER_NOT_GREY what_is_reachable_is_scanned
            GREY_STORE_UNSHADED what_is_reachable_is_scanned
            GREY_PIN_UNNOTED what_is_reachable_is_scanned
            UNPIN_UNNOTED what_is_reachable_is_scanned
            GREY_WHILE_CLOSING what_is_reachable_is_scanned)
