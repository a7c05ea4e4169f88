# Builds the compiler plugins, and gives them to the library's own code and to whatever links it.

include(${CMAKE_CURRENT_LIST_DIR}/plugins.cmake)
set(TENURE_PLUGINS ${PROJECT_BINARY_DIR}/plugins)
set(TENURE_PLUGIN_FLAG -fplugin=${TENURE_PLUGINS}/tenure.so)

file(GLOB plugin_sources ${PROJECT_SOURCE_DIR}/plugins/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${plugin_sources})
tenure_build_plugins(problem ${PROJECT_SOURCE_DIR}/plugins ${TENURE_PLUGINS})
if(problem)
  message(FATAL_ERROR "${problem}")
endif()

# An installation also serves the machine's other compiler, if that has its plugin headers.
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_CROSSCOMPILING AND NOT TENURE_SANITIZE)
  tenure_plugin_command(command ${PROJECT_SOURCE_DIR}/plugins ${TENURE_PLUGINS})
  foreach(compiler gcc clang)
    find_program(path_of_${compiler} ${compiler} NO_CACHE)
    if(path_of_${compiler})
      list(APPEND other_plugins COMMAND ${command} ${compiler} || echo "So this build has no plugin for ${compiler}.")
    endif()
  endforeach()
  add_custom_command(OUTPUT other_plugins.stamp ${other_plugins} COMMAND touch other_plugins.stamp
                     DEPENDS ${plugin_sources} ${path_of_gcc} ${path_of_clang} COMMENT "Building the other compilers' plugins")
  add_custom_target(tenure_other_plugins ALL DEPENDS other_plugins.stamp)
endif()

tenure_protect_users(tenure_shared ${TENURE_PLUGINS})
tenure_protect_users(tenure_static ${TENURE_PLUGINS})

# In the library, only the calls in mutator/ rely on rule 1. The collector's own code must leave no pointer behind.
set(collector_sources ${TENURE_SOURCES})
list(FILTER collector_sources EXCLUDE REGEX "/mutator/[^/]*$")
set(mutator_sources ${TENURE_SOURCES})
list(REMOVE_ITEM mutator_sources ${collector_sources})
set_property(SOURCE ${collector_sources} APPEND PROPERTY COMPILE_DEFINITIONS TN_UNPROTECTED)
set_property(SOURCE ${mutator_sources} APPEND PROPERTY COMPILE_OPTIONS ${TENURE_PLUGIN_FLAG})

# For `cc first.c @build/flags`.
string(JOIN " " flags \"-I${PROJECT_SOURCE_DIR}/include\" \"${TENURE_PLUGIN_FLAG}\" \"-L${PROJECT_BINARY_DIR}\"
       \"-Wl,-rpath,${PROJECT_BINARY_DIR}\" -ltenure -pthread ${TENURE_SANITIZER_FLAGS})
file(WRITE ${PROJECT_BINARY_DIR}/flags "${flags}\n")
