# CMake may have come here through a link, such as /lib on a merged /usr, from which relative paths lead astray.
get_filename_component(tenure_package ${CMAKE_CURRENT_LIST_DIR} REALPATH)
if(TARGET tenure::tenure)
  return()
endif()
cmake_policy(VERSION 3.21)
include(${tenure_package}/plugins.cmake)

# If no installed plugin fits a compiler, the host gets plugins of its own.
get_filename_component(tenure_plugins ${tenure_package}/../../tenure ABSOLUTE)
tenure_plugin_compilers(tenure_compilers)
foreach(tenure_compiler IN LISTS tenure_compilers)
  execute_process(COMMAND ${tenure_compiler} -fplugin=${tenure_plugins}/tenure.so -fsyntax-only -x c /dev/null
                  RESULT_VARIABLE tenure_misfits ERROR_QUIET)
  if(tenure_misfits)
    tenure_build_plugins(tenure_NOT_FOUND_MESSAGE ${tenure_plugins} ${CMAKE_BINARY_DIR}/tenure-plugins)
    if(tenure_NOT_FOUND_MESSAGE)
      set(tenure_FOUND FALSE)
      return()
    endif()
    set(tenure_plugins ${CMAKE_BINARY_DIR}/tenure-plugins)
    break()
  endif()
endforeach()

include(${tenure_package}/tenure-targets.cmake)
tenure_protect_users(tenure::tenure ${tenure_plugins})
tenure_protect_users(tenure::static ${tenure_plugins})
