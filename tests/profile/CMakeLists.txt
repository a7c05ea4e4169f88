# The emulator's /proc does not describe the program that it runs.
if(CMAKE_CROSSCOMPILING)
  return()
endif()

foreach(version 4 5)
  tenure_add_test(profile_dwarf_${version} SOURCES symbols_test.c LIBRARIES policy_test_support tenure_internal)
  target_compile_options(profile_dwarf_${version} PRIVATE -gdwarf-${version})
endforeach()
