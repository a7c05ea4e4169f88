tenure_add_test(fault_test SOURCES fault_test.c LIBRARIES tenure_faults)
tenure_register_test(stress_usage COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/usage.sh $<TARGET_FILE:tenure-stress>)

# A run goes on past its --seconds until all that it requires has happened, so a slow build takes longer.
function(add_stress_test name)
  tenure_register_test(${name} COMMAND tenure-stress --overtime 200 ${ARGN} TIMEOUT 300)
endfunction()

add_stress_test(stress_basics --seed 1 --threads 8 --heap 32M --seconds 5 --options foreign=on
                --require basics,action,escape,fiber,ephemeron,guardian)
add_stress_test(stress_policies --seed 2 --threads 4 --heap 8M --seconds 5 --vary --rounds 16 --faults yield
                --require event.registered_policy,event.foreign_round)
add_stress_test(stress_phases --seed 3 --threads 4 --heap 16M --seconds 4 --faults hold,yield --options verify=on
                --require pretenured_at,immortal_at,bytes.pretenured)
add_stress_test(stress_faults --seed 4 --threads 16 --heap 16M --seconds 5 --faults all,flood=1
                --require cycles.degenerated,cycles.full,rare.self_forward,rare.out_of_memory)
add_stress_test(stress_pairs --seed 6 --threads 2 --heap 16M --seconds 3 --faults flood=1
                --require pairs,specimen)
add_stress_test(stress_defaults --seed 5 --threads 4 --heap default --seconds 2 --vary --rounds 4
                --require event.awaited_callback,specimen.moved_aligned)
add_stress_test(stress_preemption --seed 7 --threads 4 --heap 16M --seconds 2 --options preempt=on,continuous=on
                --require threads.preempted)
add_stress_test(stress_operating --seed 8 --threads 3 --heap 16M --seconds 2 --operate --require operator)
