# What `cmake --install` writes. Every path in it is relative, so the installed tree may be moved.

include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/tenure)

install(TARGETS tenure_shared tenure_static tenure_collections tenure_collections_static EXPORT tenure)
install(DIRECTORY include/ TYPE INCLUDE)
# The plugins, with the sources and the script that build one for any other compiler.
install(DIRECTORY ${TENURE_PLUGINS}/ DESTINATION ${CMAKE_INSTALL_LIBDIR}/tenure USE_SOURCE_PERMISSIONS)

install(EXPORT tenure NAMESPACE tenure:: FILE tenure-targets.cmake DESTINATION ${package_folder})
install(FILES cmake/tenure-config.cmake cmake/plugins.cmake DESTINATION ${package_folder})
write_basic_package_version_file(tenure-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/tenure-config-version.cmake DESTINATION ${package_folder})

file(RELATIVE_PATH pc_includedir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(JOIN TENURE_DEPENDENCIES " " pc_private_libs)
list(JOIN TENURE_SANITIZER_FLAGS " " pc_sanitizer)
foreach(package tenure tenure-collections)
  configure_file(cmake/${package}.pc.in ${package}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${package}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endforeach()

file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
foreach(program tenure tenure-bench tenure-stress tenure-cached)
  set_target_properties(${program} PROPERTIES INSTALL_RPATH $ORIGIN/${bin_to_lib})
  install(TARGETS ${program})
endforeach()

install(FILES README.md CHANGELOG.md CONTRIBUTING.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
