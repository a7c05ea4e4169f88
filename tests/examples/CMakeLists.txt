# Each of these checks its own result.
foreach(example first persistent-map custom-policy)
  tenure_register_test(examples.${example} COMMAND example-${example})
endforeach()

set(scheme_tests ${CMAKE_CURRENT_SOURCE_DIR}/scheme.sh)
tenure_register_test(examples.scheme COMMAND ${scheme_tests} $<TARGET_FILE:example-scheme> ephemerons)
# It asserts that objects die, and fake frames are reused without being cleared.
set_property(TEST examples.scheme APPEND PROPERTY ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=0)

# Under a sanitizer these take minutes.
if(NOT TENURE_SANITIZE)
  tenure_register_test(examples.scheme-verified TIMEOUT 600
                       COMMAND env TENURE_OPTIONS=continuous=on,verify=on ${scheme_tests}
                               $<TARGET_FILE:example-scheme> ephemerons)
  tenure_register_test(examples.scheme-command
                       COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/scheme_command.sh $<TARGET_FILE:example-scheme>)
  tenure_register_test(examples.interpreter
                       COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/interpreter.sh $<TARGET_FILE:example-interpreter>)
endif()

if(TARGET example-scheme-boehm)
  tenure_register_test(examples.scheme-boehm COMMAND ${scheme_tests} $<TARGET_FILE:example-scheme-boehm>)
  # One round of each benchmark on both collectors. The programs check their own results.
  tenure_register_test(examples.scheme-benchmarks
                       COMMAND python3 -B ${PROJECT_SOURCE_DIR}/bench/scheme --build=${PROJECT_BINARY_DIR} --runs=1
                               --scale=0.001 --output=${CMAKE_CURRENT_BINARY_DIR}/results)
endif()

if(TARGET example-broker AND NOT TENURE_SANITIZE)
  add_custom_target(tested_brokers ALL DEPENDS example-broker tenure-bench-broker-twin)
  set(broker_tests python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/broker_test.py)
  tenure_register_test(examples.broker COMMAND ${broker_tests} $<TARGET_FILE:example-broker>)
  tenure_register_test(examples.broker-verified COMMAND env TENURE_OPTIONS=continuous=on,verify=on ${broker_tests}
                                                        $<TARGET_FILE:example-broker> -k subscriber -k midstream)
  tenure_register_test(examples.broker-twin COMMAND ${broker_tests} $<TARGET_FILE:tenure-bench-broker-twin>)
endif()
