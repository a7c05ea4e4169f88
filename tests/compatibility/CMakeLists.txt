# These are about the library that ships, on the machine that built it.
if(TENURE_SANITIZE OR CMAKE_C_FLAGS MATCHES "--coverage" OR CMAKE_CROSSCOMPILING)
  return()
endif()
foreach(release 0.1.0 0.2.2)
  foreach(case program files play)
    tenure_register_test(compatibility.${case}.${release} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${case}
                         ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR} ${release})
  endforeach()
endforeach()
