# How a target comes to be compiled with Tenure's plugin. Both Tenure's build and its installed package use it.

# Sets `result` to this project's compilers that can load the plugin.
function(tenure_plugin_compilers result)
  set(compilers "")
  foreach(language C CXX)
    if(CMAKE_${language}_COMPILER_ID MATCHES "^(GNU|Clang)$")
      string(STRIP "${CMAKE_${language}_COMPILER_ARG1}" wrapped) # as in CC="ccache gcc"
      if(wrapped MATCHES "^[^- ][^ ]*")
        list(APPEND compilers ${CMAKE_MATCH_0})
      else()
        list(APPEND compilers ${CMAKE_${language}_COMPILER})
      endif()
      # CMake runs again when the compiler is upgraded.
      set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${CMAKE_${language}_COMPILER})
    endif()
  endforeach()
  set(${result} ${compilers} PARENT_SCOPE)
endfunction()

# Sets `result` to the command that builds plugins from `sources` into `folder`, less the compilers' names.
function(tenure_plugin_command result sources folder)
  set(cxx "$ENV{CXX_FOR_BUILD}")
  if(NOT cxx)
    string(JOIN " " cxx ${CMAKE_C_COMPILER_LAUNCHER} c++)
  endif()
  set(${result} ${CMAKE_COMMAND} -E env "CXX_FOR_BUILD=${cxx}" ${sources}/build.sh --into ${folder} PARENT_SCOPE)
endfunction()

# Builds this project's plugins now, so that nothing has to wait for them. Sets `problem` to what went wrong, if anything.
function(tenure_build_plugins problem sources folder)
  tenure_plugin_compilers(compilers)
  tenure_plugin_command(command ${sources} ${folder})
  execute_process(COMMAND ${command} ${compilers} RESULT_VARIABLE failed ERROR_VARIABLE said)
  set(${problem} "" PARENT_SCOPE)
  if(failed)
    set(${problem} "Tenure could not build its compiler plugin (${failed}):\n${said}" PARENT_SCOPE)
  endif()
endfunction()

# Protects whatever links `target`, unless that has the property TENURE_UNPROTECTED. GCC's LTO runs in the link.
function(tenure_protect_users target folder)
  set(declines $<BOOL:$<TARGET_PROPERTY:TENURE_UNPROTECTED>>)
  set(flag -fplugin=${folder}/tenure.so)
  set(compiles $<OR:$<COMPILE_LANG_AND_ID:C,GNU,Clang>,$<COMPILE_LANG_AND_ID:CXX,GNU,Clang>>)
  set(links $<OR:$<LINK_LANG_AND_ID:C,GNU>,$<LINK_LANG_AND_ID:CXX,GNU>>)
  target_compile_options(${target} INTERFACE $<BUILD_INTERFACE:$<$<AND:${compiles},$<NOT:${declines}>>:${flag}>>)
  target_compile_definitions(${target} INTERFACE $<BUILD_INTERFACE:$<${declines}:TN_UNPROTECTED>>)
  target_link_options(${target} INTERFACE $<BUILD_INTERFACE:$<${links}:${flag}>>)
endfunction()
