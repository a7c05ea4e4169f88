# What `cmake --install` writes. Every path in it is relative, so the installed tree may be moved.

include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/tenure)

install(TARGETS tenure_shared tenure_static EXPORT tenure)
install(DIRECTORY include/ TYPE INCLUDE)
install(FILES plugins/gcc.specs DESTINATION ${TENURE_PROTECTION_FOLDER})
if(TARGET tenure_linker_plugin)
  install(TARGETS tenure_linker_plugin DESTINATION ${TENURE_PROTECTION_FOLDER})
  tenure_link_flag(pc_link_protection [[${libdir}/tenure/linker_plugin.so]])
endif()
if(TARGET tenure_clang_plugin)
  install(TARGETS tenure_clang_plugin DESTINATION ${TENURE_PROTECTION_FOLDER})
  install(FILES ${TENURE_PASS_FILES} DESTINATION ${TENURE_PROTECTION_FOLDER})
  tenure_pass_flags(pc_pass_flags [[${libdir}/tenure]])
endif()

# The targets name their dependencies as linker flags, so the export needs no file around it.
install(EXPORT tenure NAMESPACE tenure:: FILE tenure-config.cmake DESTINATION ${package_folder})
write_basic_package_version_file(tenure-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/tenure-config-version.cmake DESTINATION ${package_folder})

file(RELATIVE_PATH pc_includedir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(JOIN TENURE_DEPENDENCIES " " pc_private_libs)
list(JOIN TENURE_SANITIZER_FLAGS " " pc_sanitizer)
tenure_gcc_flags(pc_protection [[${libdir}/tenure]])
list(INSERT pc_protection -1 -mllvm -disable-lsr ${pc_pass_flags}) # where Clang will not call them unused in a link
list(JOIN pc_protection " " pc_protection)
configure_file(cmake/tenure.pc.in tenure.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/tenure.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
foreach(program tenure tenure-bench tenure-stress tenure-cached)
  set_target_properties(${program} PROPERTIES INSTALL_RPATH $ORIGIN/${bin_to_lib})
  install(TARGETS ${program})
endforeach()

install(FILES README.md CHANGELOG.md CONTRIBUTING.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
