# Each test writes its files into this folder of the build.
foreach(part writer reader format gnuplot)
  tenure_add_test(report_${part} SOURCES ${part}_test.c support.c LIBRARIES tenure_tools)
endforeach()
target_compile_definitions(report_format PRIVATE VERSION_1_LOG="${CMAKE_CURRENT_SOURCE_DIR}/version-1.log")

# The page is made on one thread.
if(TENURE_SANITIZE STREQUAL "thread")
  return()
endif()
find_package(Python3 3.11 COMPONENTS Interpreter)
if(NOT Python3_FOUND)
  message(WARNING "Without Python 3.11 or later, the report's page is not tested")
  return()
endif()
tenure_register_test(report_page
                     COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/page_test.py $<TARGET_FILE:tenure>
                     TIMEOUT 600)
