# The flags that keep a compiler from hiding the host's pointers, as the targets and tenure.pc pass them on.
# docs/compilers.md says why each is there.

set(protection_sources ${PROJECT_SOURCE_DIR}/plugins)
set(TENURE_PROTECTION_FOLDER ${CMAKE_INSTALL_LIBDIR}/tenure) # where its files are installed

# A compiler or a linker loads it, so it takes neither a sanitizer nor any other of this folder's options.
function(tenure_add_plugin name)
  add_library(tenure_${name} MODULE ${protection_sources}/${name}.c)
  target_link_libraries(tenure_${name} PRIVATE ${CMAKE_DL_LIBS})
  set_target_properties(tenure_${name} PROPERTIES PREFIX "" OUTPUT_NAME ${name} C_VISIBILITY_PRESET default
                        LIBRARY_OUTPUT_DIRECTORY $<1:${PROJECT_BINARY_DIR}/protection> INTERPROCEDURAL_OPTIMIZATION OFF)
  set_property(TARGET tenure_${name} PROPERTY COMPILE_OPTIONS ${TENURE_WARNINGS} -fno-lto -fno-sanitize=all)
  set_property(TARGET tenure_${name} PROPERTY LINK_OPTIONS -fno-lto -fno-sanitize=all)
endfunction()

if(NOT CMAKE_CROSSCOMPILING)
  tenure_add_plugin(linker_plugin)
endif()

include(${CMAKE_CURRENT_LIST_DIR}/llvm_passes.cmake)
if(TENURE_PASS_FILES)
  tenure_add_plugin(clang_plugin)
  add_custom_target(tenure_llvm_passes DEPENDS ${TENURE_PASS_FILES})
  add_dependencies(tenure_llvm_passes tenure_clang_plugin) # Ninja compiles ahead of a library, but not of this
endif()

# The flag that loads the pass, and a mask that tells tenure.h which versions of Clang have one.
function(tenure_pass_flags result folder)
  set(mask 0)
  foreach(major IN LISTS TENURE_PASS_VERSIONS)
    math(EXPR mask "${mask} | (1 << ${major})" OUTPUT_FORMAT HEXADECIMAL)
  endforeach()
  set(${result} -fpass-plugin=${folder}/clang_plugin.so -DTN_PASSES_=${mask} PARENT_SCOPE)
endfunction()

# GCC gets its flags through a file, and that between two of Clang's, so that tools made from Clang can still
# read the commands in compile_commands.json.
function(tenure_gcc_flags result folder)
  set(${result} --start-no-unused-arguments -specs=${folder}/gcc.specs --end-no-unused-arguments PARENT_SCOPE)
endfunction()

function(tenure_link_flag result plugin)
  set(${result} -Wl,-plugin,${plugin},-plugin-opt=-disable-lsr PARENT_SCOPE)
endfunction()

# Protects whatever links `target`, unless that has the property TENURE_UNPROTECTED.
function(tenure_protect_users target)
  set(installed ${TENURE_PROTECTION_FOLDER})
  if(NOT IS_ABSOLUTE ${installed})
    set(installed $<INSTALL_PREFIX>/${installed})
  endif()
  set(sources ${tenure_SOURCE_DIR}/plugins)
  set(declines $<BOOL:$<TARGET_PROPERTY:TENURE_UNPROTECTED>>)
  set(gcc $<OR:$<COMPILE_LANG_AND_ID:C,GNU>,$<COMPILE_LANG_AND_ID:CXX,GNU>>)
  set(clang $<OR:$<COMPILE_LANG_AND_ID:C,Clang>,$<COMPILE_LANG_AND_ID:CXX,Clang>>)

  tenure_gcc_flags(gcc_flags $<BUILD_INTERFACE:${sources}>$<INSTALL_INTERFACE:${installed}>)
  foreach(flag IN LISTS gcc_flags)
    target_compile_options(${target} INTERFACE $<$<AND:${gcc},$<NOT:${declines}>>:${flag}>)
  endforeach()
  target_compile_options(${target} INTERFACE "$<$<AND:${clang},$<NOT:${declines}>>:SHELL:-mllvm -disable-lsr>")
  target_compile_definitions(${target} INTERFACE $<IF:${declines},TN_UNPROTECTED,$<$<OR:${gcc},${clang}>:TN_PROTECTED>>)

  if(TARGET tenure_clang_plugin)
    add_dependencies(${target} tenure_llvm_passes)
    tenure_pass_flags(pass_flags $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/protection>$<INSTALL_INTERFACE:${installed}>)
    foreach(flag IN LISTS pass_flags)
      target_compile_options(${target} INTERFACE $<$<AND:${clang},$<NOT:${declines}>>:${flag}>)
    endforeach()
  endif()

  if(TARGET tenure_linker_plugin)
    add_dependencies(${target} tenure_linker_plugin)
    tenure_link_flag(flag
                     $<BUILD_INTERFACE:$<TARGET_FILE:tenure_linker_plugin>>$<INSTALL_INTERFACE:${installed}/linker_plugin.so>)
    target_link_options(${target} INTERFACE $<$<OR:$<LINK_LANG_AND_ID:C,Clang>,$<LINK_LANG_AND_ID:CXX,Clang>>:${flag}>)
  endif()
endfunction()

tenure_protect_users(tenure_shared)
tenure_protect_users(tenure_static)

# In the library, only the calls in mutator/ rely on rule 1. The collector's own loops keep every pass.
set(collector_sources ${TENURE_SOURCES})
list(FILTER collector_sources EXCLUDE REGEX "/mutator/[^/]*$")
set(mutator_sources ${TENURE_SOURCES})
list(REMOVE_ITEM mutator_sources ${collector_sources})
set_property(SOURCE ${collector_sources} APPEND PROPERTY COMPILE_DEFINITIONS TN_UNPROTECTED)
set_property(SOURCE ${mutator_sources} APPEND PROPERTY COMPILE_DEFINITIONS TN_PROTECTED)
if(CMAKE_C_COMPILER_ID STREQUAL "GNU")
  tenure_gcc_flags(own_flags ${protection_sources})
else()
  set(own_flags -mllvm -disable-lsr)
  if(TARGET tenure_clang_plugin)
    tenure_pass_flags(pass_flags ${PROJECT_BINARY_DIR}/protection)
    list(APPEND own_flags ${pass_flags})
    add_dependencies(tenure_objects tenure_llvm_passes)
  endif()
endif()
set_property(SOURCE ${mutator_sources} APPEND PROPERTY COMPILE_OPTIONS ${own_flags})
