# tenure::tenure (shared) and tenure::static, both from one set of objects.

set(TENURE_LIBRARY_FOLDERS base base/options census formats policies heap threads marking evacuation
                           collector/verification collector/observation collector/pacing collector/tenuring
                           collector mutator)
set(TENURE_SOVERSION 2) # raise it when include/tenure/inline.h changes a structure or a constant

list(TRANSFORM TENURE_LIBRARY_FOLDERS APPEND "/*.c" OUTPUT_VARIABLE patterns)
file(GLOB TENURE_SOURCES CONFIGURE_DEPENDS ${patterns})

find_package(PkgConfig REQUIRED)
pkg_check_modules(TENURE_URCU REQUIRED liburcu-cds) # for the header of its linked lists
set(TENURE_DEPENDENCIES -pthread -lm -ldl)
set(TENURE_DEFINITIONS "")
set(TENURE_WITH_JEMALLOC "")

# Sanitizers do not track mallocx, so their builds keep metadata in malloc.
if(TENURE_JEMALLOC AND NOT TENURE_SANITIZE)
  pkg_check_modules(TENURE_MALLOCX REQUIRED jemalloc)
  # The library refers to jemalloc weakly, so only a program that asks for it has it. The first library to define
  # malloc wins, so libc is named ahead of it. (-Wl, because CMake drops a plain -lc as implied.)
  set(TENURE_WITH_JEMALLOC -Wl,--push-state,--no-as-needed,-lc ${TENURE_MALLOCX_LDFLAGS} -Wl,--pop-state)
  set(TENURE_DEFINITIONS TENURE_JEMALLOC)
endif()

function(tenure_compile_library target)
  target_sources(${target} PRIVATE ${TENURE_SOURCES})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include
                                               ${TENURE_URCU_INCLUDE_DIRS} ${TENURE_MALLOCX_INCLUDE_DIRS})
  target_compile_definitions(${target} PRIVATE ${TENURE_DEFINITIONS})
  target_compile_options(${target} PRIVATE ${TENURE_WARNINGS} -fno-semantic-interposition)
  # Lazy binding would save every register, heap pointers among them, deep in the host's stack.
  target_compile_options(${target} PRIVATE -fno-plt)
  # No link-time optimisation: objcopy cannot localise symbols in its intermediate code.
  set_target_properties(${target} PROPERTIES C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON
                                             INTERPROCEDURAL_OPTIMIZATION OFF)
  target_compile_options(${target} PRIVATE -fno-lto)
  # For the tests and the stress program. The installed libraries take the objects alone, without this.
  target_link_libraries(${target} INTERFACE ${TENURE_WITH_JEMALLOC})
endfunction()

add_library(tenure_objects OBJECT)
tenure_compile_library(tenure_objects)

set(exports ${CMAKE_CURRENT_LIST_DIR}/exports.map)
add_library(tenure_shared SHARED $<TARGET_OBJECTS:tenure_objects>)
target_link_libraries(tenure_shared PRIVATE ${TENURE_DEPENDENCIES})
target_link_options(tenure_shared PRIVATE LINKER:--version-script=${exports} LINKER:-Bsymbolic-functions)
# Hosts such as Lua close their modules whether or not a heap's threads are still running this code.
target_link_options(tenure_shared PRIVATE LINKER:-z,nodelete)
set_target_properties(tenure_shared PROPERTIES EXPORT_NAME tenure LINK_DEPENDS ${exports}
                                               VERSION ${PROJECT_VERSION} SOVERSION ${TENURE_SOVERSION})

# Internal names have no prefix. Merging the objects into one lets those names become local to it, so that
# they cannot clash with the host's.
set(merged ${PROJECT_BINARY_DIR}/tenure.o)
add_custom_command(
  OUTPUT ${merged}
  COMMAND ${CMAKE_LINKER} -r -o ${merged} $<TARGET_OBJECTS:tenure_objects>
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${merged}
  DEPENDS tenure_objects $<TARGET_OBJECTS:tenure_objects>
  COMMENT "Localising the static library's internal symbols"
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(tenure_static STATIC ${merged})
target_link_libraries(tenure_static INTERFACE ${TENURE_DEPENDENCIES})
set_target_properties(tenure_static PROPERTIES EXPORT_NAME static LINKER_LANGUAGE C)

foreach(target tenure_shared tenure_static)
  set_target_properties(${target} PROPERTIES OUTPUT_NAME tenure)
  target_include_directories(${target} INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                                 $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  # The barriers are inline, so a sanitizer must see the host's code as well as ours.
  target_compile_options(${target} INTERFACE ${TENURE_SANITIZER_FLAGS})
  target_link_options(${target} INTERFACE ${TENURE_SANITIZER_FLAGS})
  target_link_libraries(${target} INTERFACE -pthread)
endforeach()

include(${CMAKE_CURRENT_LIST_DIR}/protection.cmake)

add_library(tenure::tenure ALIAS tenure_shared)
add_library(tenure::static ALIAS tenure_static)
