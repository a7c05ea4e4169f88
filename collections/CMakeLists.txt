# tenure::collections (shared) and tenure::collections-static, each of which brings the matching core library.

# xxHash is compiled in from its header, so programs do not depend on it.
add_library(tenure_collections_objects OBJECT map.c map_rebuild.c queue.c string.c tree.c vector.c)
target_include_directories(tenure_collections_objects PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_compile_options(tenure_collections_objects PRIVATE ${TENURE_WARNINGS} ${TENURE_PLUGIN_FLAG}
                                                          -fno-semantic-interposition -fno-plt -fno-lto)
set_target_properties(tenure_collections_objects PROPERTIES POSITION_INDEPENDENT_CODE ON
                                                            INTERPROCEDURAL_OPTIMIZATION OFF)

add_library(tenure_collections SHARED $<TARGET_OBJECTS:tenure_collections_objects>)
target_link_libraries(tenure_collections PUBLIC tenure_shared)
# A heap keeps the names of allocation sites, which lie in this library.
target_link_options(tenure_collections PRIVATE LINKER:--version-script=${exports} LINKER:-z,nodelete)
set_target_properties(tenure_collections PROPERTIES EXPORT_NAME collections INSTALL_RPATH $ORIGIN
                                                    VERSION ${PROJECT_VERSION} SOVERSION ${TENURE_SOVERSION})

add_library(tenure_collections_static STATIC $<TARGET_OBJECTS:tenure_collections_objects>)
target_link_libraries(tenure_collections_static PUBLIC tenure_static)
set_target_properties(tenure_collections_static PROPERTIES EXPORT_NAME collections-static)

set_target_properties(tenure_collections tenure_collections_static PROPERTIES OUTPUT_NAME tenure-collections
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR} ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_library(tenure::collections ALIAS tenure_collections)
add_library(tenure::collections-static ALIAS tenure_collections_static)

# A host that does not link them needs no xxHash.
if(NOT PROJECT_IS_TOP_LEVEL)
  set_property(TARGET tenure_collections_objects tenure_collections tenure_collections_static
               PROPERTY EXCLUDE_FROM_ALL ON)
endif()
