# Compiler flags. They hold for this directory and those below it, never for a project that includes it.

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS ON)
add_compile_definitions(_GNU_SOURCE)
set(TENURE_WARNINGS -Wall -Wextra -Wconversion)

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Release or Debug" FORCE)
  endif()
  set(CMAKE_C_FLAGS_RELEASE "-O2 -g -DNDEBUG")
  # A sanitizer's report needs only line tables. At -O2, checks for addresses and undefined behaviour take twice as
  # long to compile.
  if(TENURE_SANITIZE STREQUAL "address")
    set(CMAKE_C_FLAGS_RELEASE "-O1 -g1 -DNDEBUG")
  elseif(TENURE_SANITIZE)
    set(CMAKE_C_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")
  endif()
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  # Only here: a newer compiler's new warning must not break somebody else's build.
  list(APPEND TENURE_WARNINGS -Werror)
else()
  # A host that names no build type still wants an optimised collector.
  add_compile_options("$<$<CONFIG:>:-O2;-DNDEBUG>")
endif()

if(TENURE_SANITIZE STREQUAL "thread")
  set(TENURE_SANITIZER_FLAGS -fsanitize=thread)
elseif(TENURE_SANITIZE STREQUAL "address")
  set(TENURE_SANITIZER_FLAGS -fsanitize=address,undefined,float-divide-by-zero -fno-sanitize-recover=all)
elseif(TENURE_SANITIZE STREQUAL "")
  set(TENURE_SANITIZER_FLAGS "")
else()
  message(FATAL_ERROR "TENURE_SANITIZE is \"${TENURE_SANITIZE}\"; it must be empty, thread or address")
endif()
add_compile_options(${TENURE_SANITIZER_FLAGS})
add_link_options(${TENURE_SANITIZER_FLAGS})
