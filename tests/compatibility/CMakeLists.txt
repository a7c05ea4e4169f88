# These are about the library that ships, on the machine that built it.
if(TENURE_SANITIZE OR CMAKE_C_FLAGS MATCHES "--coverage" OR CMAKE_CROSSCOMPILING)
  return()
endif()
foreach(case program files)
  tenure_register_test(compatibility.${case} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${case} ${PROJECT_SOURCE_DIR}
                                                     ${PROJECT_BINARY_DIR})
endforeach()
