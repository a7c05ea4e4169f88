# The emulator's /proc does not describe the program that it runs.
if(CMAKE_CROSSCOMPILING)
  return()
endif()

foreach(version 4 5)
  tenure_add_test(profile_dwarf_${version} SOURCES symbols_test.c LIBRARIES policy_test_support tenure_faults)
  target_compile_options(profile_dwarf_${version} PRIVATE -gdwarf-${version})
endforeach()

add_library(profile_library SHARED library.c)
tenure_add_heap_test(profile_pprof SOURCES pprof_test.c LIBRARIES runtimes_test_support profile_library)
foreach(target profile_library profile_pprof)
  target_compile_options(${target} PRIVATE -fomit-frame-pointer -g)
endforeach()
