# Each of these checks its own result.
foreach(example first persistent-map custom-policy)
  tenure_register_test(examples.${example} COMMAND example-${example})
endforeach()

tenure_register_test(examples.interpreter
                     COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/interpreter.sh $<TARGET_FILE:example-interpreter>)
