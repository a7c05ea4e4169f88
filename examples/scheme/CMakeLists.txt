set(sources compiler.c context.c control.c coroutines.c data.c expander.c machine.c numbers.c objects.c ports.c
            printer.c reader.c runtime.c tables.c text.c)
set_property(SOURCE runtime.c PROPERTY OBJECT_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/prelude.scm
                                                      ${CMAKE_CURRENT_SOURCE_DIR}/threads.scm)
set_property(SOURCE lisp_main.c PROPERTY OBJECT_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/lisp.scm)
add_compile_options(${TENURE_WARNINGS})
add_compile_definitions(SCHEME_FOLDER="${CMAKE_CURRENT_SOURCE_DIR}" SCHEME_VERSION="${PROJECT_VERSION}")

add_library(scheme OBJECT ${sources} on_tenure.c)
target_link_libraries(scheme PUBLIC tenure::tenure m)
add_executable(example-scheme main.c)
add_executable(example-interpreter lisp_main.c)
target_link_libraries(example-scheme PRIVATE scheme)
target_link_libraries(example-interpreter PRIVATE scheme)

pkg_check_modules(SCHEME_BOEHM IMPORTED_TARGET bdw-gc>=8.2)
if(SCHEME_BOEHM_FOUND AND NOT TENURE_SANITIZE)
  add_executable(example-scheme-boehm ${sources} on_boehm.c main.c)
  target_compile_definitions(example-scheme-boehm PRIVATE ON_BOEHM)
  target_link_libraries(example-scheme-boehm PRIVATE PkgConfig::SCHEME_BOEHM m)
endif()
